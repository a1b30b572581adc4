"""Headers as the byte pairs that were sent, and the rules that say how a request is framed."""

import re
from collections.abc import Iterable, Iterator

from tornado.httputil import HTTPHeaders

from jaot_gateway.errors import BadRequest

Pairs = list[tuple[bytes, bytes]]

CHUNKED = -1
_NO_OPTIONS: frozenset[bytes] = frozenset()
# Two of any of these could be read one way here and another way by the backend.
_SINGLE = (b"host", b"content-length", b"transfer-encoding", b"authorization")
# Some frameworks run the method that one of these names. To CGI, all punctuation is the same.
_METHOD_OVERRIDE = re.compile(rb"x[\W_](?:http[\W_]method|(?:http[\W_])?method[\W_]override)")
_MAX_OVERRIDES = 3
_HOST = re.compile(rb"(?:[A-Za-z0-9._~-]{1,255}|\[[0-9A-Fa-f:.]{2,45}\])(?::[0-9]{0,5})?")


def by_name(pairs: Pairs) -> dict[bytes, bytes]:
    """Keyed by lower-case name; repeats are joined with commas (RFC 9110 §5.3)."""
    values = {name.lower(): value for name, value in pairs}
    if len(values) < len(pairs):
        repeats: dict[bytes, list[bytes]] = {}
        for name, value in pairs:
            repeats.setdefault(name.lower(), []).append(value)
        values = {name: b", ".join(each) for name, each in repeats.items()}
    return values


def list_items(value: bytes) -> list[bytes]:
    return [item for part in value.split(b",") if (item := part.strip(b" \t"))]


def encode(pairs: Pairs) -> bytes:
    return b"\r\n".join(map(b": ".join, pairs)) + b"\r\n" if pairs else b""


def to_pairs(items: Iterable[tuple[str, str]]) -> Pairs:
    return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in items]


class RawHeaders(HTTPHeaders):
    """Tornado's interface over byte pairs, which keep their case and order, and stay undecoded
    until someone asks. Filling a stock `HTTPHeaders` costs as much as the rest of proxying."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs

    def get_all(self) -> Iterator[tuple[str, str]]:
        return ((name.decode("latin-1"), value.decode("latin-1")) for name, value in self.pairs)

    def get_list(self, name: str) -> list[str]:
        return [value for each, value in self.get_all() if each.lower() == name.lower()]

    def add(self, name: str, value: str, **_: bool) -> None:
        self.pairs += to_pairs([(name, value)])

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(self.get_list(name))

    def __getitem__(self, name: str) -> str:
        if values := self.get_list(name):
            return ",".join(values)
        raise KeyError(name)

    def __setitem__(self, name: str, value: str) -> None:
        self.pop(name, None)
        self.add(name, value)

    def __delitem__(self, name: str) -> None:
        self.pairs = [pair for pair in self.pairs if pair[0].lower() != name.lower().encode()]

    def __iter__(self) -> Iterator[str]:
        return iter({name.lower(): None for name, _ in self.get_all()})

    def __len__(self) -> int:
        return len(list(iter(self)))


class ReplyHeaders(RawHeaders):
    """Kept as one block of lines, each ending in CRLF, so that a reply passes byte for byte."""

    def __init__(self, lines: bytes, has_length: bool) -> None:
        self.lines = lines
        self.has_length = has_length

    @property
    def pairs(self) -> Pairs:
        fields = (line.partition(b":") for line in self.lines.split(b"\r\n")[:-1])
        return [(name, value.strip(b" \t")) for name, _, value in fields]

    @pairs.setter
    def pairs(self, pairs: Pairs) -> None:
        self.lines = encode(pairs)


class RequestHeaders(RawHeaders):
    """Raises BadRequest unless the request has one meaning (RFC 9112 §3.2, §6.1, §6.3)."""

    def __init__(self, pairs: Pairs, is_http11: bool) -> None:
        self.pairs = pairs
        self.named = named = by_name(pairs)
        self.keep_alive = is_http11
        self.body_length = 0  # or CHUNKED
        self.connection_options = _NO_OPTIONS
        self.method_overrides = _method_overrides(named) if b"method" in b" ".join(named) else ()
        # A connection reuses this object while its client repeats the same lines, so whatever is
        # worked out from them alone can be kept here.
        self.derived: dict[object, bytes] = {}
        if len(named) < len(pairs):
            _refuse_repeats(pairs)

        self.host = host = named.get(b"host", b"")
        if (host or is_http11) and not _HOST.fullmatch(host):
            raise BadRequest("The Host header is missing or malformed", reason="host_invalid")
        if b"transfer-encoding" in named or b"content-length" in named:
            self.body_length = _body_length(named, is_http11)
        if b"connection" in named:
            options = self.connection_options = frozenset(list_items(named[b"connection"].lower()))
            if not is_http11:  # which can't be sent a 101 (RFC 9110 §7.8)
                self.connection_options -= {b"upgrade"}
            self.keep_alive = b"close" not in options and (is_http11 or b"keep-alive" in options)

    @property
    def wants_websocket(self) -> bool:
        return (
            b"upgrade" in self.connection_options
            and self.named.get(b"upgrade", b"").lower() == b"websocket"
            and not self.body_length
        )

    @property
    def expects_continue(self) -> bool:
        return self.named.get(b"expect", b"").lower() == b"100-continue"


def _ambiguous(message: str) -> BadRequest:
    return BadRequest(message, reason="framing_ambiguous")


def _refuse_repeats(pairs: Pairs) -> None:
    names = [name.lower() for name, _ in pairs]
    for name in _SINGLE:
        if names.count(name) > 1:
            raise _ambiguous(f"The request has more than one {name.decode().title()} header")


def _method_overrides(named: dict[bytes, bytes]) -> tuple[str, ...]:
    values = (value for name, value in named.items() if _METHOD_OVERRIDE.fullmatch(name))
    methods = {each.decode("latin-1").upper() for value in values for each in list_items(value)}
    if len(methods) > _MAX_OVERRIDES:
        raise BadRequest("The request names too many methods", reason="request_malformed")
    return tuple(methods)


def _body_length(named: dict[bytes, bytes], is_http11: bool) -> int:
    length, coding = named.get(b"content-length"), named.get(b"transfer-encoding")
    if length is None:
        if not is_http11 or coding is None or coding.lower() != b"chunked":
            raise _ambiguous("The only Transfer-Encoding taken is chunked, on HTTP/1.1")
        return CHUNKED
    if coding is not None:
        raise _ambiguous("The request has both Content-Length and Transfer-Encoding")
    if not length.isdigit() or len(length) > 18:
        raise _ambiguous("Content-Length must be one whole number")
    return int(length)
