"""Reads request heads and bodies with llhttp. No I/O.

httptools can't pause or say where a message ended, so it is fed one head, or one body, at a time.
That also makes the header limit exact, and leaves a pipelined request unread until its turn.
"""

import re
from functools import lru_cache

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from tornado.httputil import RequestStartLine

from jaot_gateway.errors import BadRequest
from jaot_gateway.wire.headers import Pairs, RequestHeaders

# Parsed here, because llhttp knows a fixed list of methods and takes HTTP/0.9 and RTSP for HTTP.
_REQUEST_LINE = re.compile(rb"[!#$%&'*+.^_`|~0-9A-Za-z-]{1,64} [!-~\x80-\xff]+ HTTP/1\.[01]")
_LONGEST_REMEMBERED = 200
_STAND_IN_LINE = b"POST / HTTP/1.1\r\n"
_CHUNKED_HEAD = _STAND_IN_LINE + b"Transfer-Encoding: chunked\r\n\r\n"
_MAX_CHUNK_OVERHEAD = 64 * 1024  # extensions and trailers between two pieces of data


def malformed(cause: object) -> BadRequest:
    return BadRequest(f"Malformed HTTP request: {cause}", reason="request_malformed")


def _parse_request_line(line: bytes) -> RequestStartLine:
    if not _REQUEST_LINE.fullmatch(line):
        raise malformed("the first line must be METHOD, path and HTTP/1.1, ending in CRLF")
    return RequestStartLine(*line.decode("latin-1").split(" "))


_remembered_request_line = lru_cache(1024)(_parse_request_line)


def split_head(head: bytes) -> tuple[RequestStartLine, bytes]:
    """The request line, and all that follows it."""
    line, _, rest = head.partition(b"\r\n")
    parse = _remembered_request_line if len(line) < _LONGEST_REMEMBERED else _parse_request_line
    return parse(line), rest


class HeaderParser:
    """Holds nothing between calls, so one serves every connection."""

    def __init__(self) -> None:
        self._pairs: Pairs = []
        self._at_rest = True
        self._parser = HttpRequestParser(self)

    def on_header(self, name: bytes, value: bytes) -> None:
        self._pairs.append((name, value.rstrip(b" \t")))

    def on_message_complete(self) -> None:
        self._at_rest = self._parser.should_keep_alive()

    def parse(self, lines: bytes, is_http11: bool) -> RequestHeaders:
        self._pairs = []
        self._at_rest = False
        try:
            self._parser.feed_data(_STAND_IN_LINE + lines)
        except HttpParserUpgrade:
            self._at_rest = False
        except HttpParserError as error:
            raise malformed(error) from None
        finally:
            if not self._at_rest:  # it expects a body, a close or another protocol
                self._parser = HttpRequestParser(self)
        return RequestHeaders(self._pairs, is_http11)


class SizedBody:
    def __init__(self, length: int) -> None:
        self.left = length

    def take(self, data: bytes) -> tuple[bytes, bytes, bool]:
        """The body in `data`, what follows the body, and whether the body has ended."""
        body, rest = data[: self.left], data[self.left :]
        self.left -= len(body)
        return body, rest, not self.left


class _ChunkEvents:
    def __init__(self) -> None:
        self.pieces: list[bytes] = []
        self.on_body = self.pieces.append
        self.ended = False

    def on_message_complete(self) -> None:
        self.ended = True


class ChunkedBody:
    """Chunk extensions and trailers are read and dropped (RFC 9112 §7.1.1, §7.1.2)."""

    def __init__(self) -> None:
        self._events = _ChunkEvents()
        self._parser = HttpRequestParser(self._events)
        self._parser.feed_data(_CHUNKED_HEAD)
        self._overhead = 0

    def take(self, data: bytes) -> tuple[bytes, bytes, bool]:
        events, at = self._events, 0
        while at < len(data) and not events.ended:
            end = _possible_end(data, at)
            try:
                self._parser.feed_data(data[at:end])
            except (HttpParserError, HttpParserUpgrade) as error:
                raise malformed(f"bad chunked body ({error})") from None
            at = end
        body = b"".join(events.pieces)
        events.pieces.clear()
        self._overhead = 0 if body else self._overhead + at
        if self._overhead > _MAX_CHUNK_OVERHEAD:
            raise malformed("chunk extensions or trailers are too long")
        return body, data[at:], events.ended


def _possible_end(data: bytes, start: int) -> int:
    """A chunked body can end only at a blank line, which may have begun in the last read."""
    if start == 0 and data.startswith((b"\n", b"\r\n")):
        return data.index(b"\n") + 1
    blank_line = data.find(b"\n\r\n", max(start - 1, 0))
    return len(data) if blank_line < 0 else blank_line + 3
