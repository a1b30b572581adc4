"""All that one route needs to reach one upstream, worked out once."""

from jaot_gateway.access.call import Call
from jaot_gateway.config import Config
from jaot_gateway.config.routing import Route
from jaot_gateway.model import IDENTITY_HEADERS, Identity
from jaot_gateway.proxy.headers import HeaderRules
from jaot_gateway.proxy.upstream import Upstream


class Destination:
    def __init__(self, config: Config, route: Route, upstream: Upstream) -> None:
        self.upstream = upstream
        self.rules = HeaderRules(config, route)
        self.preserve_host = route.preserve_host
        overrides = route.timeouts.model_dump(exclude_unset=True) if route.timeouts else {}
        self.timeouts = upstream.settings.timeouts.model_copy(update=overrides)
        self._names = upstream.settings.identity_headers
        self._renames = self._names != IDENTITY_HEADERS

    def identity_block(self, identity: Identity) -> bytes:
        return identity.encode_headers(self._names) if self._renames else identity.header_block

    def request_head(self, call: Call) -> tuple[bytes, bytes]:
        """What comes before the Host value, and after it: that value may depend on the peer."""
        query = call.target[len(call.path) :].encode("latin-1")
        identity = self.identity_block(call.identity) if call.identity else b""
        return (
            b"%b %b%b HTTP/1.1\r\nHost: " % (call.method.encode(), call.plan.backend_path, query),
            b"\r\n%b%b\r\n" % (self.rules.for_request(call), identity),
        )
