"""Requests read by llhttp, one at a time and in order."""

import asyncio
from collections.abc import Awaitable
from typing import TYPE_CHECKING

from jaot_gateway.wire.client import ClientSocket
from jaot_gateway.wire.connection import Connection, Delegate
from jaot_gateway.wire.headers import CHUNKED, RequestHeaders
from jaot_gateway.wire.parsing import ChunkedBody, HeaderParser, SizedBody, split_head

if TYPE_CHECKING:
    from jaot_gateway.wire.server import Server

_parse_headers = HeaderParser().parse
_LONGEST_REMEMBERED = 2048  # it stays in memory for as long as the connection is idle


class LlhttpSocket(ClientSocket):
    def __init__(self, server: "Server") -> None:
        super().__init__(server)
        self._body: SizedBody | ChunkedBody | None = None  # the part still to be read
        self._owes_finish = False
        self._waiting_for: asyncio.Future[None] | None = None
        self._advancing = False
        self._last: tuple[bytes, bool, RequestHeaders] | None = None

    def request_is_read(self) -> bool:
        body = self._body
        return body is None or (type(body) is SizedBody and body.left <= len(self.buffer))

    def reply_finished(self, keep_alive: bool) -> None:
        if type(self._body) is SizedBody and self.request_is_read():
            self.buffer = self.buffer[self._body.left :]
            self._body = None
        self._owes_finish = False
        self._waiting_for = None
        super().reply_finished(keep_alive)

    def advance(self) -> None:
        # A reply that finishes inside the loop calls back here; the loop itself goes on.
        if self._advancing:
            return
        self._advancing = True
        try:
            while not self.closing and self._waiting_for is None:
                if self.delegate is None:
                    if not self._read_head():
                        break
                elif self._body is not None:
                    if not self._read_body(self._body, self.delegate):
                        break
                elif self._owes_finish:
                    self._owes_finish = False
                    self.delegate.finish()
                else:
                    break
        except Exception as error:
            self.refuse(error)
        finally:
            self._advancing = False

    def _read_head(self) -> bool:
        head = self.take_head()
        if head is None:
            return False
        start_line, lines = split_head(head)
        is_http11 = start_line.version == "HTTP/1.1"
        # A keep-alive client mostly sends the same header lines each time.
        if (last := self._last) and last[0] == lines and last[1] == is_http11:
            headers = last[2]
        else:
            headers = _parse_headers(lines, is_http11)
            self._last = (lines, is_http11, headers) if len(lines) < _LONGEST_REMEMBERED else None
        if length := headers.body_length:
            self._body = ChunkedBody() if length == CHUNKED else SizedBody(length)
        self._owes_finish = True
        self.connection = connection = Connection(
            self, start_line.method, is_http11, headers.keep_alive
        )
        self.delegate = delegate = self.server.start_request(self, connection)
        if (pending := delegate.headers_received(start_line, headers)) is not None:
            self._wait_for(pending, delegate)
        return True

    def _read_body(self, body: SizedBody | ChunkedBody, delegate: Delegate) -> bool:
        if not self.buffer:
            self.await_body()
            return False
        self.body_arrived()
        data, self.buffer, ended = body.take(self.buffer)
        if ended:
            self._body = None
        if data and (pending := delegate.data_received(data)) is not None:
            self._wait_for(pending, delegate)
        return True

    def _wait_for(self, pending: Awaitable[None], delegate: Delegate) -> None:
        future = asyncio.ensure_future(pending)
        future.add_done_callback(self._waited)
        if self.delegate is delegate:
            self._waiting_for = future

    def _waited(self, future: asyncio.Future[None]) -> None:
        error = asyncio.CancelledError() if future.cancelled() else future.exception()
        if future is self._waiting_for:
            self._waiting_for = None
            if error and not self.closing:
                self.refuse(error)
            self.advance()
