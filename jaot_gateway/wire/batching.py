"""Small writes wait for the end of the loop's turn, and then go out together.

A write that wakes another process leaves the processor's caches cold for the interpreter. Running
the Python of many requests first, and their system calls after, is markedly faster.
"""

import asyncio
from functools import lru_cache
from typing import Any, cast

_SMALL = 16 * 1024


class Outbox:
    """One for each loop."""

    def __init__(self) -> None:
        self._waiting: list[BatchingProtocol] = []
        self._call_soon = asyncio.get_running_loop().call_soon

    def add(self, protocol: "BatchingProtocol") -> None:
        if not self._waiting:
            self._call_soon(self._flush)
        self._waiting.append(protocol)

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        for protocol in waiting:
            protocol.flush()


@lru_cache(1)
def _outbox_of(loop: asyncio.AbstractEventLoop) -> Outbox:
    return Outbox()


class BatchingProtocol(asyncio.Protocol):
    """Call `flush` before closing the transport or handing it on."""

    transport: asyncio.Transport
    is_tls: bool

    def __init__(self) -> None:
        self._unsent = b""
        self._outbox = _outbox_of(asyncio.get_running_loop())

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.is_tls = transport.get_extra_info("sslcontext") is not None
        if self.is_tls:
            # While paused, uvloop's TLS reads ahead, and drops all that if it meets the peer's FIN.
            cast(Any, transport).set_read_buffer_limits(high=1, low=0)

    def write(self, data: bytes) -> None:
        was_empty = not self._unsent
        self._unsent += data
        if len(self._unsent) > _SMALL:  # at once, so that backpressure is felt at once
            self.flush()
        elif was_empty:
            self._outbox.add(self)

    def flush(self) -> None:
        data, self._unsent = self._unsent, b""
        if data and not self.transport.is_closing():
            self.transport.write(data)
