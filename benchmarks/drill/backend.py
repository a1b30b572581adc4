"""A backend to kill. Usage: backend.py PORT. /work takes a while, so that calls are in flight."""

import asyncio
import sys
from contextlib import closing, suppress

WORK_SECONDS = 0.02


async def answer(reader, writer):
    with closing(writer), suppress(EOFError, OSError):
        while True:
            if (await reader.readuntil(b"\r\n\r\n")).startswith(b"GET /work"):
                await asyncio.sleep(WORK_SECONDS)
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")


async def serve(port):
    await (await asyncio.start_server(answer, "127.0.0.1", port)).serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
