"""One keep-alive connection, and so one worker. It never repeats a request, so no error hides."""

import asyncio
import re
from typing import NamedTuple

TIMEOUT = 10
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d+)", re.IGNORECASE)


class Reply(NamedTuple):
    status: int | str  # or the name of a transport error
    body: bytes = b""


class Client:
    def __init__(self, port):
        self.local_port = None
        self._port = port
        self._reader = self._writer = None
        self._turn = asyncio.Lock()

    async def call(self, method, path, key, body=""):
        request = (
            f"{method} {path} HTTP/1.1\r\nHost: drill\r\nAuthorization: Bearer {key}\r\n"
            + (f"Content-Length: {len(body)}\r\n" if body else "")
            + f"\r\n{body}"
        )
        async with self._turn:
            try:
                async with asyncio.timeout(TIMEOUT):
                    return await self._exchange(request.encode())
            except (OSError, EOFError) as error:
                self.close()
                return Reply(type(error).__name__)

    def close(self):
        if self._writer:
            self._writer.close()
        self._reader = self._writer = None

    async def _exchange(self, request):
        if not self._reader or self._reader.at_eof():
            self.close()
            self.local_port = None
            self._reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port)
            self.local_port = self._writer.get_extra_info("sockname")[1]
        self._writer.write(request)
        head = await self._reader.readuntil(b"\r\n\r\n")
        body = await self._reader.readexactly(int(_LENGTH.search(head)[1]))
        if b"\r\nconnection: close" in head.lower():
            self.close()
        return Reply(int(head[9:12]), body)
