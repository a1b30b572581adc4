"""One request's view of its client: Tornado's `HTTPConnection`, plus what a proxy needs."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from tornado.httputil import (
    HTTPConnection,
    HTTPHeaders,
    HTTPMessageDelegate,
    RequestStartLine,
    ResponseStartLine,
)

from jaot_gateway.wire.headers import ReplyHeaders, RequestHeaders, encode, to_pairs

if TYPE_CHECKING:
    from jaot_gateway.wire.client import ClientSocket

LAST_CHUNK = b"0\r\n\r\n"
CONTINUE = ResponseStartLine("HTTP/1.1", 100, "Continue")
_BODILESS_STATUSES = (204, 304)


def as_chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data)


def response_head(start_line: ResponseStartLine, lines: bytes) -> bytes:
    return b"".join((_status_line(start_line), lines, b"\r\n"))


@lru_cache(256)
def _status_line(start_line: ResponseStartLine) -> bytes:
    return f"HTTP/1.1 {start_line.code} {start_line.reason}\r\n".encode("latin-1")


@dataclass(frozen=True, slots=True)
class Context:
    """Named as Tornado's `HTTPServerRequest` expects."""

    remote_ip: str
    protocol: str


class Detached(NamedTuple):
    transport: asyncio.Transport
    unread: bytes  # what came after the request
    is_backed_up: bool  # the transport has already called `pause_writing`, and won't again


class Delegate(HTTPMessageDelegate):
    """Unlike Tornado's, `on_connection_close` is called whenever the reply is left unfinished."""

    __slots__ = ()

    def headers_received(  # type: ignore[override]
        self, start_line: RequestStartLine, headers: RequestHeaders
    ) -> Awaitable[None] | None:
        """No body is delivered, and no `100 Continue` sent, until the delegate is ready."""

    def reject(self, error: BaseException) -> None:
        """The request can't go on, perhaps from before its headers were read: say so."""
        raise NotImplementedError


class Connection(HTTPConnection):
    """Writes the reply. Once `finished`, it does nothing, so it can't touch the next request."""

    def __init__(
        self, client: "ClientSocket", method: str, is_http11: bool, keep_alive: bool
    ) -> None:
        self.context = client.context
        self.keep_alive = keep_alive
        self._client = client
        self._method = method
        self._is_http11 = is_http11
        self.started = self.finished = False
        self._chunked = self._bodiless = self._ends_at_close = False
        self._on_close: Callable[[], None] | None = None

    def write_headers(  # type: ignore[override]
        self, start_line: ResponseStartLine, headers: HTTPHeaders, chunk: bytes | None = None
    ) -> asyncio.Future[None]:
        if self.finished:
            return self._client.ready
        lines = self._start(start_line.code, headers)
        if self._chunked:
            lines += b"Transfer-Encoding: chunked\r\n"
        data = response_head(start_line, lines)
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

    def write_interim(self, start_line: ResponseStartLine, lines: bytes = b"") -> None:
        # RFC 9110 §15.2: an HTTP/1.0 client must not be sent a 1xx.
        if self._is_http11 and not (self.started or self.finished):
            self._client.send(response_head(start_line, lines))

    def abort(self) -> None:
        """Ends the reply so that the client can tell it is broken."""
        if self.finished:
            return
        self.finished = True
        if self._ends_at_close:  # a close would look like the body's end
            self._client.reset()
        else:
            self._client.close()

    def detach(self) -> Detached | None:
        """Gives the socket up to another protocol. None if the client has left."""
        self.started = self.finished = True
        return self._client.hand_over()

    def set_close_callback(self, callback: Callable[[], None] | None) -> None:
        self._on_close = callback

    def lost(self) -> None:
        self.finished = True
        if on_close := self._on_close:
            self._on_close = None
            on_close()

    def _start(self, status: int, headers: HTTPHeaders) -> bytes:
        """Chooses the framing (RFC 9112 §6.3, §9.3), and returns the headers to send."""
        self.started = True
        if type(headers) is not ReplyHeaders:
            headers = ReplyHeaders(encode(to_pairs(headers.get_all())), "Content-Length" in headers)
        if self._method == "HEAD" or status in _BODILESS_STATUSES:
            self._bodiless = True
        elif not headers.has_length:
            self._chunked = self._is_http11
            self._ends_at_close = not self._is_http11
        if self._ends_at_close or not (self.keep_alive and self._client.can_take_another()):
            self.keep_alive = False
            return headers.lines + b"Connection: close\r\n"
        return headers.lines if self._is_http11 else headers.lines + b"Connection: keep-alive\r\n"

    def _done(self) -> None:
        self.finished = True
        self._on_close = None
        self._client.reply_finished(self.keep_alive)
