"""Which headers pass, which are dropped and which are added. No I/O."""

import re
import string
from collections.abc import Iterable

from jaot_gateway.access import cors, rate_limits
from jaot_gateway.access.call import Call
from jaot_gateway.access.credentials import offered_subprotocols
from jaot_gateway.config import Config
from jaot_gateway.config.routing import Route
from jaot_gateway.model import DASHBOARD_COOKIE, IDENTITY_HEADERS
from jaot_gateway.wire.backend import Head
from jaot_gateway.wire.headers import CHUNKED, Pairs, ReplyHeaders, encode, list_items

# CGI and its heirs turn case and punctuation into one name, so X_Jaot.Admin is X-Jaot-Admin there.
_FOLD = bytes.maketrans(
    (string.ascii_uppercase + string.punctuation).encode(),
    (string.ascii_lowercase + "-" * len(string.punctuation)).encode(),
)


def _folded(names: Iterable[str]) -> frozenset[bytes]:
    return frozenset(name.encode().translate(_FOLD) for name in names)


# RFC 9110 §7.6.1, §11.7. Trailers are dropped, so the header that announces them is too.
_HOP_BY_HOP = _folded(
    [
        "Connection",
        "Keep-Alive",
        "Proxy-Connection",
        "Proxy-Authenticate",
        "Proxy-Authentication-Info",
        "Proxy-Authorization",
        "TE",
        "Trailer",
        "Transfer-Encoding",
        "Upgrade",
    ]
)
_WRITTEN_HERE = _folded(
    ["Host", "X-Request-Id", "X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host"]
)
_ONLY_FROM_PROXIES = _folded(
    [
        "Forwarded",
        "X-Real-IP",
        "X-Forwarded-Port",
        "X-Forwarded-Prefix",
        "X-Forwarded-Scheme",
        "X-Forwarded-Ssl",
        "X-Forwarded-Server",
        "X-Forwarded-Method",
        "X-Forwarded-Uri",
    ]
)
# Some frameworks serve the path that these name. A load balancer would pass on a client's copy.
_PATH_OVERRIDES = _folded(["X-Original-URL", "X-Rewrite-URL"])
# A backend that leaves the body of one of these unread would take it for the next request, with
# identity headers of the client's choosing. So such a request is its connection's last.
UNEXPECTED_BODY = frozenset(["GET", "HEAD", "OPTIONS", "TRACE", "DELETE"])
_SUBPROTOCOL = b"sec-websocket-protocol"
_UPGRADE: Pairs = [(b"Connection", b"Upgrade"), (b"Upgrade", b"websocket")]
_FORWARDED = b"X-Forwarded-For: %b\r\nX-Forwarded-Proto: %b\r\n"
_DASHBOARD_COOKIE = DASHBOARD_COOKIE.encode()


def _with_options(dropped: frozenset[bytes], options: Iterable[bytes]) -> frozenset[bytes]:
    """`Connection` may name more headers to drop, but not the one that frames the body."""
    return dropped | {name.translate(_FOLD) for name in options} - {b"content-length"}


def _without_dashboard_cookie(pairs: Pairs) -> Pairs:
    kept = []
    for name, value in pairs:
        if name.lower() == b"cookie" and _DASHBOARD_COOKIE in value:
            cookies = value.split(b";")
            others = [each for each in cookies if each.split(b"=")[0].strip() != _DASHBOARD_COOKIE]
            if not (value := b";".join(others).strip()):
                continue
        kept.append((name, value))
    return kept


class HeaderRules:
    """Those of one route."""

    def __init__(self, config: Config, route: Route) -> None:
        identity = _folded(IDENTITY_HEADERS.values()).union(
            *(_folded(upstream.identity_headers.values()) for upstream in config.upstreams.values())
        )
        from_proxy = _HOP_BY_HOP | _WRITTEN_HERE | _PATH_OVERRIDES | identity
        from_client = from_proxy | _ONLY_FROM_PROXIES
        consumed = frozenset() if route.forward_credentials else _folded(["Authorization"])
        # By whether the sender is a trusted proxy, then by whether a credential was checked.
        self._request_drops = [(base, base | consumed) for base in (from_client, from_proxy)]
        self._reply_drops = _HOP_BY_HOP.union(
            cors.OWNED_HEADERS if config.cors.origins else (),
            [name.lower() for name in rate_limits.HEADERS] if route.rate_limit else (),
        )
        names = b"|".join(sorted(self._reply_drops))
        initials = bytes({name[0] for name in self._reply_drops})  # rule out most lines at once
        self._dropped_lines = re.compile(rb"\r\n(?i:(?=[%b])(?:%b)):[^\r]*" % (initials, names))

    def for_request(self, call: Call) -> bytes:
        """The header lines a backend gets, less Host, the request id and the identity."""
        dropped = self._request_drops[call.via_trusted_proxy][call.identity is not None]
        derived = call.headers.derived
        if (lines := derived.get(dropped)) is None:
            derived.clear()
            lines = derived[dropped] = self._request_lines(call, dropped)
        if call.headers.body_length and call.method in UNEXPECTED_BODY:
            return lines + b"Connection: close\r\n"
        return lines

    def _request_lines(self, call: Call, dropped: frozenset[bytes]) -> bytes:
        headers = call.headers
        named = headers.named
        if not headers.connection_options <= dropped:
            dropped = _with_options(dropped, headers.connection_options)
        pairs = [pair for pair in headers.pairs if pair[0].translate(_FOLD) not in dropped]

        if b"cookie" in named and _DASHBOARD_COOKIE in named[b"cookie"]:
            pairs = _without_dashboard_cookie(pairs)
        if _SUBPROTOCOL in named:
            carriers, real = offered_subprotocols(headers)
            if carriers:
                pairs = [pair for pair in pairs if pair[0].lower() != _SUBPROTOCOL]
                pairs += [(b"Sec-WebSocket-Protocol", b", ".join(real))] if real else []
        if headers.body_length == CHUNKED:
            pairs.append((b"Transfer-Encoding", b"chunked"))
        elif b"upgrade" in named and headers.wants_websocket:
            # No other upgrade passes: through h2c, requests would reach the backend unchecked.
            pairs += _UPGRADE

        chain, host = call.connection.context.remote_ip.encode(), headers.host
        if call.via_trusted_proxy:
            host = named.get(b"x-forwarded-host") or host
            if earlier := named.get(b"x-forwarded-for"):
                chain = b"%b, %b" % (earlier, chain)
        if host:
            pairs.append((b"X-Forwarded-Host", host))
        return encode(pairs) + _FORWARDED % (chain, call.scheme.encode())

    def for_interim(self, head: Head) -> bytes:
        lines = self._dropped_lines.sub(b"", head.lines)[2:]
        options = head.named.get(b"connection")
        if options is None or options in (b"keep-alive", b"close", b"upgrade"):
            return lines
        dropped = _with_options(frozenset(), list_items(options))
        pairs = ReplyHeaders(lines, has_length=False).pairs
        return encode([pair for pair in pairs if pair[0].translate(_FOLD) not in dropped])

    def for_reply(self, call: Call, head: Head) -> bytes:
        lines = self.for_interim(head)
        if call.reply_headers:
            lines += encode(call.reply_headers)
        if b"x-request-id" in head.named:
            return lines
        return b"%bX-Request-Id: %b\r\n" % (lines, call.id)

    def for_upgrade(self, call: Call, head: Head) -> bytes:
        added = list(_UPGRADE)
        carriers, real = offered_subprotocols(call.headers)
        # A browser fails the handshake unless one of its offers is picked.
        if carriers and not real and _SUBPROTOCOL not in head.named:
            added.append((b"Sec-WebSocket-Protocol", carriers[0]))
        return self.for_reply(call, head) + encode(added)
