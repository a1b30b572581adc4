"""Requests parsed and replies framed by Tornado's own `HTTP1Connection`: the reference.

It reads from a stream over the same ClientSocket as llhttp does, so both have the same limits,
refusals and TLS, and differ only in what tests compare: parsing and framing.
"""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from tornado.http1connection import HTTP1Connection, HTTP1ConnectionParameters
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, RequestStartLine, ResponseStartLine
from tornado.iostream import IOStream, StreamClosedError

from jaot_gateway.wire.client import ClientSocket
from jaot_gateway.wire.connection import Connection
from jaot_gateway.wire.headers import RawHeaders, ReplyHeaders, RequestHeaders, to_pairs
from jaot_gateway.wire.parsing import malformed, split_head

if TYPE_CHECKING:
    from jaot_gateway.wire.server import Server

_PARAMETERS = HTTP1ConnectionParameters(max_body_size=sys.maxsize)  # the delegate has the limit


class _Stream:
    """The part of `IOStream` that `HTTP1Connection` uses, for one request."""

    def __init__(self, client: "StockSocket", head: bytes) -> None:
        self._client = client
        self._head = head
        self._replying = False
        self._is_over = False
        self._on_close: Callable[[], None] | None = None
        self._wanted: tuple[Callable[[bytes], int], asyncio.Future[bytes]] | None = None

    async def read_until_regex(self, regex: bytes, max_bytes: int) -> bytes:
        return self._head

    def read_bytes(self, count: int, partial: bool = False) -> asyncio.Future[bytes]:
        return self._read(lambda data: min(count, len(data)) * (partial or len(data) >= count))

    def read_until(self, delimiter: bytes, max_bytes: int) -> asyncio.Future[bytes]:
        def measure(data: bytes) -> int:
            found = data.find(delimiter, 0, max_bytes)
            if found < 0 and len(data) >= max_bytes:
                raise malformed("bad chunked body")
            return 0 if found < 0 else found + len(delimiter)

        return self._read(measure)

    def write(self, data: bytes) -> asyncio.Future[None]:
        if self._replying:
            self._client.send(data)
        elif not self._is_over:  # Tornado's bare 400, in place of which the client gets a reason
            self._client.refuse(malformed("bad headers or chunked body"))
        return self._client.ready

    @contextmanager
    def replying(self) -> Iterator[None]:
        self._replying = True
        try:
            yield
        finally:
            self._replying = False

    def close(self) -> None:
        """Ends Tornado's part in this request. Whether the socket closes is not its decision."""
        self._is_over = True
        self.feed()
        if self._on_close:
            self._on_close()

    def closed(self) -> bool:
        return self._is_over

    def set_close_callback(self, callback: Callable[[], None] | None) -> None:
        self._on_close = callback

    def set_nodelay(self, value: bool) -> None:
        """asyncio keeps it on."""

    def feed(self) -> None:
        if self._wanted is None:
            return
        client, (measure, future) = self._client, self._wanted
        if self._is_over:
            self._wanted = None
            future.set_exception(StreamClosedError())
            future.exception()  # Tornado may have stopped waiting for it
        elif count := measure(client.buffer):
            self._wanted = None
            client.body_arrived()
            future.set_result(client.buffer[:count])
            client.buffer = client.buffer[count:]
        else:
            client.await_body()

    def _read(self, measure: Callable[[bytes], int]) -> asyncio.Future[bytes]:
        future: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._wanted = measure, future
        self.feed()
        return future


class _StockConnection(Connection):
    def __init__(
        self, client: "StockSocket", request: "_Request", start: RequestStartLine, keep_alive: bool
    ) -> None:
        super().__init__(client, start.method, start.version == "HTTP/1.1", keep_alive)
        self._http1, self._stream = request.http1, request.stream

    def write_headers(  # type: ignore[override]
        self, start_line: ResponseStartLine, headers: HTTPHeaders, chunk: bytes | None = None
    ) -> asyncio.Future[None]:
        if not self.finished:
            lines = self._start(start_line.code, headers)
            with self._stream.replying():
                self._http1.write_headers(start_line, RawHeaders(ReplyHeaders(lines, False).pairs))
        return self.write(chunk or b"")

    def write(self, chunk: bytes) -> asyncio.Future[None]:
        if self.finished:
            return self._client.ready
        if chunk and not self._bodiless:
            with self._stream.replying():
                self._http1.write(chunk)
        return self._client.writable

    def finish(self) -> None:
        if self.finished:
            return
        if not self._bodiless:  # Tornado would hold a 204 to its Content-Length
            with self._stream.replying():
                self._http1.finish()
        self._done()


class _Request(HTTPMessageDelegate):
    """Hands what Tornado parses to the gateway's delegate, for as long as the reply is open."""

    def __init__(self, client: "StockSocket", head: bytes) -> None:
        self.stream = _Stream(client, head)
        self.http1 = HTTP1Connection(cast(IOStream, self.stream), False, _PARAMETERS)
        self.is_read = False
        self._client = client

    async def read(self) -> None:
        try:
            await self.http1.read_response(self)
        except StreamClosedError:
            pass
        except Exception as error:
            self._client.refuse(error)

    async def headers_received(self, start_line: Any, headers: HTTPHeaders) -> None:
        client = self._client
        if client.closing:  # it left in the loop's turn since the head came
            return
        with self._refusing():
            raw = RequestHeaders(to_pairs(headers.get_all()), start_line.version == "HTTP/1.1")
            self.is_read = not raw.body_length
            # Both are the Connection's business; left here, Tornado would act on them too.
            headers.pop("Expect", None)
            headers.pop("Connection", None)
            client.connection = _StockConnection(client, self, start_line, raw.keep_alive)
            client.delegate = client.server.start_request(client, client.connection)
            await _settled(client.delegate.headers_received(start_line, raw))

    async def data_received(self, chunk: bytes) -> None:
        if self._client.delegate and not self.stream.closed():
            with self._refusing():
                await _settled(self._client.delegate.data_received(chunk))

    def finish(self) -> None:
        self.is_read = True
        if self._client.delegate and not self.stream.closed():
            with self._refusing():
                self._client.delegate.finish()

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.stream.closed():
                self._client.refuse(error)


async def _settled(pending: Awaitable[None] | None) -> None:
    if pending is not None:
        await pending


class StockSocket(ClientSocket):
    def __init__(self, server: "Server") -> None:
        super().__init__(server)
        self._request: _Request | None = None
        self._reader: asyncio.Task[None] | None = None

    def request_is_read(self) -> bool:
        return self._request is None or self._request.is_read

    def reply_finished(self, keep_alive: bool) -> None:
        if self._request:
            self._request.stream.close()
        if keep_alive:
            self._request = None
        super().reply_finished(keep_alive)

    def advance(self) -> None:
        try:
            if self._request is None:
                if not self.closing and (head := self.take_head()):
                    self._begin(head)
            elif self.closing:
                self._request.stream.close()
            else:
                self._request.stream.feed()
        except Exception as error:
            self.refuse(error)

    def _begin(self, head: bytes) -> None:
        split_head(head)
        if head.count(b"\n") != head.count(b"\r\n"):  # Tornado would find a different end to it
            raise malformed("lines must end in CRLF")
        self._request = _Request(self, head)
        self._reader = asyncio.create_task(self._request.read())
