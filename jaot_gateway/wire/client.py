"""A client's socket, one request after another: what is awaited of it, and for how long.

A subclass reads the requests.
"""

import asyncio
import logging
import re
from typing import TYPE_CHECKING, Literal

from jaot_gateway.errors import GatewayError, HeadersTooLarge, RequestTimeout, Unavailable
from jaot_gateway.wire.connection import Connection, Context, Delegate, Detached
from jaot_gateway.wire.deadline import Deadline
from jaot_gateway.wire.half_close import HalfClose
from jaot_gateway.wire.pacing import PacedSocket
from jaot_gateway.wire.parsing import malformed

if TYPE_CHECKING:
    from jaot_gateway.wire.server import Server

log = logging.getLogger(__name__)

_READ_AHEAD = 64 * 1024
# Closing with input unread sends a reset, which can destroy the reply (RFC 9112 §9.6).
_LINGER = 5
_LINGER_WHEN_FULL = 0.5
_DRAIN_GRACE = 0.25  # for a request that is already on its way
_NEVER_A_HEAD = re.compile(rb"[^\r]\n|[\x00-\x08]")


class ClientSocket(PacedSocket):
    context: Context

    def __init__(self, server: "Server") -> None:
        super().__init__(server)
        self.buffer = b""
        self.connection: Connection | None = None
        self.delegate: Delegate | None = None
        self.is_tunnel = False
        self._awaiting: Literal["request", "head", "body", "reply", "close"] = "request"
        self._deadline = Deadline(self._timed_out)
        self._scanned = 0
        self._half_close: HalfClose | None = None

    def advance(self) -> None:
        """Makes what progress the buffer allows."""
        raise NotImplementedError

    def request_is_read(self) -> bool:
        """Or can be skipped without waiting, so that the next one can follow."""
        raise NotImplementedError

    # What the transport reports

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        address = (transport.get_extra_info("peername") or ("0.0.0.0",))[0]
        self.context = Context(address.removeprefix("::ffff:"), "https" if self.is_tls else "http")
        self._deadline.set(self.server.header_timeout)
        if not self.server.admit(self):
            self.refuse(Unavailable("Too many open connections", reason="connection_limit"))
            self._deadline.set(_LINGER_WHEN_FULL)

    def data_received(self, data: bytes) -> None:
        if self.closing:
            return
        self.buffer += data
        self.advance()
        if len(self.buffer) > _READ_AHEAD and self._awaiting != "head":
            self._pause_reading()

    def eof_received(self) -> bool:
        is_idle = self._awaiting == "request" and not self.buffer
        if self.closing or is_idle or self.is_tls:  # asyncio's TLS can't half-close
            self.close()
            return False
        self._half_close = HalfClose(self)
        self.advance()
        return True

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._awaiting == "request" and not self.closing:
            self._deadline.set(_DRAIN_GRACE if self.server.draining else self.server.idle_timeout)
        self.advance()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closing = True
        self.buffer = b""
        self._deadline.discard()
        self.server.forget(self)
        self._abandon_request()
        self._release_writers()
        self.advance()

    # What a subclass uses

    def take_head(self) -> bytes | None:
        """The next request's head, once it is whole and the last reply is on its way."""
        if not self.writable.done():
            self._awaiting = "request"
            self._deadline.clear()
            return None
        buffer = self.buffer.lstrip(b"\r\n")  # RFC 9112 §2.2
        limit = self.server.header_size
        end = buffer.find(b"\r\n\r\n", self._scanned, limit) + 4
        if end < 4:
            self.buffer = buffer
            self._await_head(limit)
            return None
        self.buffer = buffer[end:]
        self._scanned = 0
        self._awaiting = "reply"
        self._deadline.clear()
        return buffer[:end]

    def await_body(self) -> None:
        self._awaiting = "body"
        self._deadline.set(self.server.idle_timeout)
        self._want_more()

    def body_arrived(self) -> None:
        self._deadline.clear()

    def refuse(self, error: BaseException) -> None:
        """Answers with the error if that is still possible, and closes."""
        if self.closing:
            if not isinstance(error, GatewayError):
                log.error("Unexpected error on a closing connection", exc_info=error)
            return
        if self.connection is None or self.delegate is None:
            self.connection = Connection(self, "GET", is_http11=True, keep_alive=False)
            self.delegate = self.server.start_request(self, self.connection)
        self.connection.keep_alive = False
        self._awaiting = "close"
        self.delegate.reject(error)
        if not self.closing:
            self.reset()

    # What a Connection and the Server use

    def send(self, data: bytes) -> asyncio.Future[None]:
        if self._half_close:
            data = self._half_close.outgoing(data)
        self.write(data)
        return self.writable

    def can_take_another(self) -> bool:
        return not self.server.draining and self.request_is_read()

    def reply_finished(self, keep_alive: bool) -> None:
        self.connection = self.delegate = None
        if not keep_alive:
            self._close_after_reply()
            return
        self._awaiting = "request"
        self._deadline.set(_DRAIN_GRACE if self.server.draining else self.server.idle_timeout)
        if self.buffer or self._half_close or self._reading_paused or not self.writable.done():
            self.advance()

    def hand_over(self) -> Detached | None:
        """The new protocol must pass `connection_lost` on, so that the socket stays counted."""
        self.flush()
        if self._half_close or self.transport.is_closing():
            self._abandon_request()
            self.reset()
            return None
        detached = Detached(self.transport, self.buffer, is_backed_up=not self.writable.done())
        self.connection = self.delegate = None
        self.closing = self.is_tunnel = True
        self.buffer = b""
        self._deadline.discard()
        self._release_writers()
        self._resume_reading()
        self.server.note_progress()
        return detached

    def drain(self) -> None:
        if self._awaiting == "request" and not self.buffer:
            self._deadline.set(_DRAIN_GRACE)

    # Its own business

    def _await_head(self, limit: int) -> None:
        if len(self.buffer) >= limit:
            raise HeadersTooLarge(limit)
        if _NEVER_A_HEAD.search(self.buffer, self._scanned):
            raise malformed("this is not HTTP/1.1 text with CRLF line ends")
        self._scanned = max(0, len(self.buffer) - 3)
        if self.buffer and self._awaiting != "head":
            self._awaiting = "head"
            self._deadline.set(self.server.header_timeout)
        self._want_more()

    def _want_more(self) -> None:
        if self._half_close:  # none will come
            self._abandon_request()
            self.close()
        elif self._reading_paused:
            self._resume_reading()

    def _abandon_request(self) -> None:
        connection, delegate = self.connection, self.delegate
        self.connection = self.delegate = None
        if connection and delegate:
            connection.lost()
            delegate.on_connection_close()

    def _timed_out(self) -> None:
        if self._awaiting in ("head", "body"):
            part = "headers" if self._awaiting == "head" else "body"
            self.refuse(RequestTimeout(f"The request {part} did not arrive in time"))
        else:
            self.close()

    def _close_after_reply(self) -> None:
        more_is_coming = self._awaiting == "close" or self.buffer or not self.request_is_read()
        self.closing = True
        self.buffer = b""
        self._awaiting = "close"
        self.flush()
        if not more_is_coming or self._half_close or self.transport.is_closing():
            self.close()
            return
        self._resume_reading()
        self._deadline.set(_LINGER)
        if self.transport.can_write_eof():
            self.transport.write_eof()
