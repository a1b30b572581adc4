"""A client's socket as bytes: holding each side to the other's pace, and the ways to close."""

import asyncio
import socket
import struct
from contextlib import suppress
from typing import TYPE_CHECKING

from jaot_gateway.wire.batching import BatchingProtocol

if TYPE_CHECKING:
    from jaot_gateway.wire.server import Server

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class PacedSocket(BatchingProtocol):
    def __init__(self, server: "Server") -> None:
        super().__init__()
        self.server = server
        self.ready = self.writable = server.ready  # pending while the client is not keeping up
        self.closing = False
        self._reading_paused = False
        self._stall_timer: asyncio.TimerHandle | None = None

    def pause_writing(self) -> None:
        self.writable = asyncio.get_running_loop().create_future()
        self._watch_for_stall()

    def resume_writing(self) -> None:
        self._release_writers()
        if self.transport.is_closing():
            self._watch_for_stall()

    def close(self) -> None:
        """Once what was written has gone out."""
        self.closing = True
        self.flush()
        transport = self.transport
        if transport.is_closing():
            return
        transport.close()
        self._watch_for_stall()
        if self.is_tls and not transport.get_write_buffer_size():
            # TLS would now wait for the client's goodbye, which an idle one never sends.
            with suppress(OSError), transport.get_extra_info("socket").dup() as same_socket:
                same_socket.shutdown(socket.SHUT_RD)

    def reset(self) -> None:
        """At once, and so that the client can't take it for the end of a reply."""
        self.closing = True
        self.flush()
        if not self.transport.is_closing():
            with suppress(OSError):
                self.transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE
                )
        self.transport.abort()

    def _pause_reading(self) -> None:
        self._reading_paused = True
        self.transport.pause_reading()

    def _resume_reading(self) -> None:
        if self._reading_paused and not self.transport.is_closing():
            self._reading_paused = False
            self.transport.resume_reading()

    def _release_writers(self) -> None:
        paused, self.writable = self.writable, self.ready
        if not paused.done():
            paused.set_result(None)
        if self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer = None

    def _watch_for_stall(self) -> None:
        """Gives up on a client that leaves what was written unread for a whole idle timeout."""
        if not self._stall_timer:
            self._stall_timer = asyncio.get_running_loop().call_later(
                self.server.idle_timeout, self.reset
            )
