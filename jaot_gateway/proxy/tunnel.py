"""Bytes both ways between a client and a backend, after the backend's 101."""

import asyncio

from jaot_gateway.access.call import Call
from jaot_gateway.wire.connection import Detached
from jaot_gateway.wire.deadline import Deadline

_FLUSH_TIMEOUT = 5


class _End(asyncio.Protocol):
    other: "_End"

    def __init__(self, tunnel: "Tunnel", transport: asyncio.Transport) -> None:
        self.transport = transport
        self._tunnel = tunnel
        self._previous = transport.get_protocol()
        transport.set_protocol(self)

    def send(self, data: bytes) -> None:
        if data and not self.transport.is_closing():
            self.transport.write(data)

    def data_received(self, data: bytes) -> None:
        self.other.send(data)
        self._tunnel.active()

    def pause_writing(self) -> None:
        if not self.other.transport.is_closing():
            self.other.transport.pause_reading()

    def resume_writing(self) -> None:
        if not self.other.transport.is_closing():
            self.other.transport.resume_reading()

    def eof_received(self) -> None:
        self._tunnel.wind_down()

    def connection_lost(self, exc: Exception | None) -> None:
        self._previous.connection_lost(exc)
        self._tunnel.end_lost()


class Tunnel:
    def __init__(
        self, call: Call, client: Detached, backend: asyncio.Transport, idle_timeout: float
    ) -> None:
        self.client, self.backend = _End(self, client.transport), _End(self, backend)
        self.client.other, self.backend.other = self.backend, self.client
        self._call = call
        self._idle_timeout = idle_timeout
        self._open_ends = 2
        self._winding_down = False
        self._deadline = Deadline(self.cut)
        self.active()
        if client.is_backed_up:
            self.client.pause_writing()

    def active(self) -> None:
        if not self._winding_down:
            self._deadline.set(self._idle_timeout)

    def wind_down(self) -> None:
        """One side has finished; the other still gets what was on its way."""
        if not self._winding_down:
            self._winding_down = True
            self._deadline.set(_FLUSH_TIMEOUT)
            self.client.transport.close()
            self.backend.transport.close()

    def cut(self) -> None:
        self.client.transport.abort()
        self.backend.transport.abort()

    def end_lost(self) -> None:
        self.wind_down()
        self._open_ends -= 1
        if not self._open_ends:
            self._deadline.discard()
            self._call.end()
