"""Finds where a request goes and which rule it must meet. No I/O."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from operator import and_
from typing import Any

from jaot_gateway.access.paths import LITERAL, SPELLINGS, Spelling, is_under, readings, without_host
from jaot_gateway.access.rules import ADMIN, PUBLIC, Rule
from jaot_gateway.config import Config
from jaot_gateway.config.routing import REFUSE, Route
from jaot_gateway.errors import GatewayError, MethodNotAllowed, NotFound

ADMIN_PREFIX = "/api/v2/admin"
OWN_PREFIX = "/_gateway"  # never proxied: the dashboard's cookie lives here
VERIFY_PATH = f"{OWN_PREFIX}/verify"
_REMEMBERED_PLANS = 2048
_LONGEST_REMEMBERED = 200


@dataclass(frozen=True)
class Endpoint:
    """A path that the gateway serves itself. `{name}` stands for one segment."""

    path: str
    handler: type[Any]
    rule: Rule

    def pattern(self) -> re.Pattern[str]:
        escaped = re.escape(self.path.rstrip("/"))
        return re.compile(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/]+)", escaped) + "/?")


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """With neither `route` nor `endpoint`, a caller who meets the rule gets `refusal()`."""

    label: str
    rule: Rule
    max_body: int = 0
    route: Route | None = None
    backend_path: bytes = b""
    limited_by: tuple[Route, ...] = ()
    endpoint: Endpoint | None = None
    arguments: dict[str, str] = field(default_factory=dict)
    allowed_methods: tuple[str, ...] = ()

    def refusal(self) -> GatewayError:
        if self.allowed_methods:
            return MethodNotAllowed(self.allowed_methods)
        return NotFound("No route matches this request", reason="no_route")


def _host_name(host: bytes) -> str:
    name = host.decode().lower()
    return name[1:].partition("]")[0] if name[:1] == "[" else name.partition(":")[0].rstrip(".")


def _host_rank(route: Route, host: str) -> int | None:
    """Higher for a closer match: the name itself, then the longest wildcard, then any host."""
    if not route.host:
        return 0
    if host in route.host:
        return len(host) + 2
    wildcards = (each for each in route.host if each[0] == "*" and host.endswith(each[1:]))
    return max(map(len, wildcards), default=None)


def _rule_of(route: Route, destination: Route) -> Rule:
    # A test key that this route would send elsewhere must not slip through to the live backend.
    dodges_diversion = route.test_keys not in (None, destination.test_keys)
    rule = Rule(route.auth, frozenset(route.scopes), route.test_keys == REFUSE or dodges_diversion)
    return rule & ADMIN if route.auth == "admin" else rule


class RouteTable:
    def __init__(self, config: Config, endpoints: Sequence[Endpoint]) -> None:
        self._limits = config.server.limits
        self._endpoints = [(endpoint.pattern(), endpoint) for endpoint in endpoints]
        self._by_prefix: dict[Spelling, dict[str, list[Route]]] = {}
        for spelling in SPELLINGS:
            table = self._by_prefix[spelling] = {}
            for route in config.routes:
                table.setdefault(spelling.of(route.path), []).append(route)
        self._depth = max(key.count("/") for table in self._by_prefix.values() for key in table)
        self._remembered = lru_cache(_REMEMBERED_PLANS)(self._plan)

    def plan(self, host: bytes, method: str, path: str, overrides: tuple[str, ...] = ()) -> Plan:
        """`overrides` are other methods that a backend might take the request for."""
        if overrides or len(path) > _LONGEST_REMEMBERED:
            return self._plan(host, method, path, overrides)
        return self._remembered(host, method, path, ())

    def _plan(self, raw_host: bytes, method: str, path: str, overrides: tuple[str, ...]) -> Plan:
        all_readings = readings(path)
        floor = _admin_floor(all_readings)
        if own := self._own_plan(path, floor):
            return own

        # Methods are case-sensitive, but some backends upper-case them.
        host, method = _host_name(raw_host), method.upper()
        route = next(iter(self._best(LITERAL, path, host, method)), None)
        if route is None or not all(self._best(LITERAL, path, host, each) for each in overrides):
            others = (each for tier in self._tiers(LITERAL, path, host) for _, each in tier)
            allowed = sorted({name for each in others for name in each.methods})
            return Plan(label="unmatched", rule=floor, allowed_methods=tuple(allowed))

        backend_path = route.backend_path(path)
        if backend_path != path:
            floor &= _admin_floor(readings(backend_path))
            for rest in without_host(backend_path):
                all_readings += readings(route.path + rest)
        met = {
            id(each): each
            for spelling, reading in all_readings
            for as_method in {method, *overrides}
            for each in self._best(spelling, reading, host, as_method)
        }.values()
        return Plan(
            label=route.label,
            rule=reduce(and_, (_rule_of(each, route) for each in met), floor),
            max_body=self._limits.proxied_body if route.max_body is None else route.max_body,
            route=route,
            backend_path=backend_path.encode("latin-1"),
            limited_by=tuple(each for each in met if each.rate_limit),
        )

    def _own_plan(self, path: str, floor: Rule) -> Plan | None:
        if not path.startswith(("/api/v2/", OWN_PREFIX)):
            return None
        for pattern, endpoint in self._endpoints:
            if match := pattern.fullmatch(path):
                return Plan(
                    label=endpoint.path,
                    rule=endpoint.rule & floor,
                    max_body=self._limits.endpoint_body,
                    endpoint=endpoint,
                    arguments=match.groupdict(),
                )
        return Plan(label="unmatched", rule=floor) if is_under(path, OWN_PREFIX) else None

    def _tiers(self, spelling: Spelling, path: str, host: str) -> Iterator[list[tuple[int, Route]]]:
        """The routes for this host at each prefix of the path, longest first, with their rank."""
        table = self._by_prefix[spelling]
        segments = path.split("/", self._depth + 1)[: self._depth + 1]
        for length in range(len(segments), 0, -1):
            if routes := table.get("/".join(segments[:length])):
                ranked = ((_host_rank(route, host), route) for route in routes)
                yield [(rank, route) for rank, route in ranked if rank is not None]

    def _best(self, spelling: Spelling, path: str, host: str, method: str) -> list[Route]:
        """More than one only where routes differ by spelling alone, as /Docs and /docs do."""
        for tier in self._tiers(spelling, path, host):
            best: dict[str, tuple[tuple[int, bool], Route]] = {}
            for host_rank, route in tier:
                rank = host_rank, bool(route.methods)
                if (not route.methods or method in route.methods) and (
                    route.path not in best or rank > best[route.path][0]
                ):
                    best[route.path] = rank, route
            if best:
                return [route for _, route in best.values()]
        return []


def _admin_floor(path_readings: Iterable[tuple[Spelling, str]]) -> Rule:
    return ADMIN if any(is_under(path, ADMIN_PREFIX) for _, path in path_readings) else PUBLIC
