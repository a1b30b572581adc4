"""A connection to a backend: sends what it is given, and parses one reply at a time."""

import asyncio
import os
import re
from contextlib import suppress
from functools import lru_cache
from typing import Protocol

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser
from tornado.httputil import ResponseStartLine

from jaot_gateway.errors import BadGateway, GatewayError, GatewayTimeout
from jaot_gateway.wire.batching import BatchingProtocol
from jaot_gateway.wire.deadline import Deadline
from jaot_gateway.wire.headers import by_name

_MAX_OVERHEAD = 256 * 1024  # heads, or trailers, between two pieces of body
_MAX_INTERIM = 16
_STATUS_LINE = re.compile(rb"HTTP/1\.[01] ([1-9][0-9]{2})(?: ([\t -~\x80-\xff]{0,512}))?")
_ACTED_ON = re.compile(
    rb"\n(content-length|transfer-encoding|connection|upgrade|x-request-id|sec-websocket-protocol)"
    rb":[ \t]*([^\r]*)"
)


class BackendClosed(BadGateway):
    """The one failure after which sending the request again may help."""

    def __init__(self) -> None:
        super().__init__("The backend closed the connection", reason="upstream_closed")


def invalid_reply() -> BadGateway:
    return BadGateway("The backend's reply is not valid HTTP", reason="upstream_malformed")


@lru_cache(256)
def _start_line(line: bytes) -> ResponseStartLine:
    status = _STATUS_LINE.fullmatch(line)
    if status is None:
        raise invalid_reply()
    return ResponseStartLine("HTTP/1.1", int(status[1]), (status[2] or b"").decode("latin-1"))


class Head:
    """`lines` are the header lines as sent, each with its CRLF in front, where a pattern can find
    it fastest. `named` has only the few that the gateway acts on, all in lower case."""

    __slots__ = ("lines", "named", "start_line", "status")

    def __init__(self, raw: bytes) -> None:
        first_end = raw.index(b"\r\n")
        self.start_line = _start_line(raw[:first_end])
        self.status = self.start_line.code
        self.lines = lines = raw[first_end:-2]
        found = _ACTED_ON.findall(lines.lower())
        self.named = dict(found)
        if len(self.named) < len(found):
            self.named = by_name(found)


class Listener(Protocol):
    def on_interim(self, head: Head) -> None: ...
    def on_reply(self, head: Head | None, body: bytes, complete: bool) -> None:
        """All that one read brought. `head` is given once, the first time."""

    def on_upgrade(self, head: Head, unread: bytes) -> None: ...
    def on_writable(self) -> None: ...
    def on_failure(self, error: GatewayError) -> None: ...


class BackendSocket(BatchingProtocol):
    def __init__(self) -> None:
        super().__init__()
        self.deadline = Deadline(self._timed_out)
        self.paused: asyncio.Future[None] | None = None  # while the backend is not keeping up
        self.is_open = True
        self.reusable = False
        self.idle_since = 0.0  # 0 until it has served a request
        self._listener: Listener | None = None
        self._pieces: list[bytes] = []
        self.on_body = self._pieces.append
        self._parser = HttpResponseParser(self)
        self._interim: list[Head] = []
        self._head: Head | None = None
        self._raw = b""  # what has come since the last head, until the final one is whole
        self._is_head_request = self._has_head = self._complete = self._ends_at_close = False
        self._overhead = self._interim_count = 0

    def begin(self, listener: Listener, is_head_request: bool) -> None:
        self._listener = listener
        self._is_head_request = is_head_request
        self.reusable = self._has_head = self._complete = False
        self._overhead = self._interim_count = 0

    def end(self) -> None:
        self._listener = None

    def close(self) -> None:
        self._listener = None
        self.is_open = False
        self.transport.abort()

    # What the transport reports

    def data_received(self, data: bytes) -> None:
        listener = self._listener
        if listener is None:  # an idle connection has nothing to say
            self.close()
            return
        if not self._has_head:
            self._raw += data
        try:
            self._parser.feed_data(data)
        except HttpParserUpgrade as upgrade:
            if self._head is None:
                self._fail(invalid_reply())
            else:
                listener.on_upgrade(self._head, data[upgrade.args[0] :])
            return
        except HttpParserError:
            if not self._complete:
                self._fail(invalid_reply())
                return
            self.reusable = False  # the reply is whole, but something followed it

        body = b"" if self._is_head_request else b"".join(self._pieces)
        self._pieces.clear()
        self._overhead = 0 if body else self._overhead + len(data)
        if self._overhead > _MAX_OVERHEAD:
            self._fail(invalid_reply())
            return
        while self._interim:
            listener.on_interim(self._interim.pop(0))
        if self._has_head:
            head, self._head = self._head, None
            listener.on_reply(head, body, self._complete)

    def eof_received(self) -> None:
        self.is_open = False
        if self._listener and self._has_head and self._ends_at_close:
            self._listener.on_reply(None, b"", True)
        else:
            self._fail(BackendClosed())

    def pause_writing(self) -> None:
        self.paused = asyncio.get_running_loop().create_future()

    def resume_writing(self) -> None:
        paused, self.paused = self.paused, None
        if paused and not paused.done():
            paused.set_result(None)
        if self._listener:
            self._listener.on_writable()

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        if exc and self._listener:
            self._read_last_words()
        self._fail(BackendClosed())
        self.deadline.discard()
        self.resume_writing()

    # What the parser reports

    def on_message_begin(self) -> None:
        if self._complete:
            raise ValueError("a second reply to one request")

    def on_headers_complete(self) -> None:
        # llhttp has checked these lines; taking them whole is cheaper than a callback for each.
        raw = self._raw.lstrip(b"\r\n")
        end = raw.index(b"\r\n\r\n") + 4
        head = Head(raw[:end])
        self._raw = raw[end:] if head.status < 200 else b""
        if head.status < 200:
            self._take_interim(head)
            return
        coding = head.named.get(b"transfer-encoding")
        # After a trailing tab llhttp no longer sees `chunked`, and reads on until a close.
        if coding is not None and coding.rstrip(b" ") != b"chunked":
            raise ValueError("a transfer coding that was not offered")
        self._head, self._has_head = head, True
        self._ends_at_close = coding is None and b"content-length" not in head.named
        # llhttp can't be told that no body follows, so after HEAD the connection is not reused.
        self._complete = self._is_head_request

    def on_message_complete(self) -> None:
        if self._has_head:
            self._complete = True
            self.reusable = not self._is_head_request and self._parser.should_keep_alive()

    # Its own business

    def _take_interim(self, head: Head) -> None:
        self._interim_count += 1
        if b"transfer-encoding" in head.named or int(head.named.get(b"content-length", 0)):
            raise ValueError("an interim reply with a body")
        if head.status == 101 and self._parser.should_upgrade():
            self._head = head
        elif head.status == 101 or self._interim_count > _MAX_INTERIM:
            raise ValueError("not an interim reply that can be passed on")
        else:
            self._interim.append(head)

    def _read_last_words(self) -> None:
        """A backend may refuse an upload and close. The failed write is then noticed before the
        reply is, but the reply is still in the kernel's buffer."""
        if not self.is_tls:
            with suppress(OSError, AttributeError, ValueError):
                if data := os.read(self.transport.get_extra_info("socket").fileno(), _MAX_OVERHEAD):
                    self.data_received(data)

    def _timed_out(self) -> None:
        self._fail(GatewayTimeout("The backend did not answer in time", reason="upstream_timeout"))

    def _fail(self, error: GatewayError) -> None:
        listener = self._listener
        self.close()
        if listener:
            listener.on_failure(error)
