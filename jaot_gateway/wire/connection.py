"""One request's view of its client: Tornado's `HTTPConnection`, plus what a proxy needs."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tornado.httputil import (
    HTTPConnection,
    HTTPHeaders,
    HTTPMessageDelegate,
    RequestStartLine,
    ResponseStartLine,
)

from jaot_gateway.errors import GatewayError
from jaot_gateway.wire.headers import Pairs, ReplyHeaders, RequestHeaders, encode, to_pairs

if TYPE_CHECKING:
    from jaot_gateway.wire.client import ClientSocket

LAST_CHUNK = b"0\r\n\r\n"
_BODILESS_STATUSES = (204, 304)


def as_chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data)


def response_head(status: int, reason: str, pairs: Pairs) -> bytes:
    return b"HTTP/1.1 %d %b\r\n%b\r\n" % (status, reason.encode("latin-1"), encode(pairs))


@dataclass(frozen=True, slots=True)
class Context:
    """Named as Tornado's `HTTPServerRequest` expects."""

    remote_ip: str
    protocol: str


class Delegate(HTTPMessageDelegate):
    """Unlike Tornado's, `on_connection_close` is called whenever the reply is left unfinished."""

    __slots__ = ()

    def headers_received(  # type: ignore[override]
        self, start_line: RequestStartLine, headers: RequestHeaders
    ) -> Awaitable[None] | None:
        """No body is delivered, and no `100 Continue` sent, until the delegate is ready."""

    def reject(self, error: GatewayError) -> None:
        """The request is malformed or over a limit, perhaps before its headers: say so."""
        raise NotImplementedError


class Connection(HTTPConnection):
    """Writes the reply. Once `finished`, it does nothing, so it can't touch the next request."""

    started = False
    finished = False
    _chunked = False
    _bodiless = False
    _ends_at_close = False
    _on_close: Callable[[], None] | None = None

    def __init__(
        self, client: "ClientSocket", method: str, is_http11: bool, keep_alive: bool
    ) -> None:
        self.context = client.context
        self.keep_alive = keep_alive
        self._client = client
        self._method = method
        self._is_http11 = is_http11

    def write_headers(
        self,
        start_line: RequestStartLine | ResponseStartLine,
        headers: HTTPHeaders,
        chunk: bytes | None = None,
    ) -> asyncio.Future[None]:
        if self.finished:
            return self._client.ready
        status: int
        _, status, reason = start_line  # type: ignore[assignment]
        pairs = self._start(status, headers)
        if self._chunked:
            pairs.append((b"Transfer-Encoding", b"chunked"))
        data = response_head(status, reason, pairs)
        if chunk and not self._bodiless:
            data += as_chunk(chunk) if self._chunked else chunk
        return self._client.send(data)

    def write(self, chunk: bytes) -> asyncio.Future[None]:
        """The future is pending while the client is not keeping up."""
        if self.finished or self._bodiless or not chunk:
            return self._client.ready
        return self._client.send(as_chunk(chunk) if self._chunked else chunk)

    def finish(self) -> None:
        if not self.finished:
            if self._chunked:
                self._client.send(LAST_CHUNK)
            self._done()

    def write_interim(self, status: int, reason: str, pairs: Pairs) -> None:
        # RFC 9110 §15.2: an HTTP/1.0 client must not be sent a 1xx.
        if self._is_http11 and not (self.started or self.finished):
            self._client.send(response_head(status, reason, pairs))

    def abort(self) -> None:
        """Ends the reply so that the client can tell it is broken."""
        if not self.finished:
            self.finished = True
            # Where a close would look like the body's end, only a reset says otherwise.
            self._client.break_off(reset=self._ends_at_close)

    def detach(self) -> tuple[asyncio.Transport, bytes]:
        """Gives up the socket, and what was read past the request, to another protocol."""
        self.started = self.finished = True
        return self._client.hand_over()

    def set_close_callback(self, callback: Callable[[], None] | None) -> None:
        self._on_close = callback

    def lost(self) -> None:
        self.finished = True
        if on_close := self._on_close:
            self._on_close = None
            on_close()

    def _start(self, status: int, headers: HTTPHeaders) -> Pairs:
        """Chooses the framing (RFC 9112 §6.3, §9.3), and returns the headers to send."""
        self.started = True
        if type(headers) is not ReplyHeaders:
            headers = ReplyHeaders(to_pairs(headers.get_all()), "Content-Length" in headers)
        if self._method == "HEAD" or status in _BODILESS_STATUSES:
            self._bodiless = True
        elif not headers.has_length:
            self._chunked = self._is_http11
            self._ends_at_close = not self._is_http11
        if self._ends_at_close or not (self.keep_alive and self._client.can_take_another()):
            self.keep_alive = False
            headers.pairs.append((b"Connection", b"close"))
        elif not self._is_http11:
            headers.pairs.append((b"Connection", b"keep-alive"))
        return headers.pairs

    def _done(self) -> None:
        self.finished = True
        self._on_close = None
        self._client.reply_finished(self.keep_alive)
