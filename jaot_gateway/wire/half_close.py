"""Tells a client that has finished sending from one that has left. Both send the same FIN."""

import asyncio
import socket

_CHECK_EVERY = 0.2
_QUIET_CHECKS = 5
_FIRST_BYTE = b"H"  # of "HTTP/1.1", with which every reply begins


class HalfClose:
    """Only a write tells them apart: a client that has left answers it with a reset.

    So while a reply is awaited, its first byte is sent ahead. In the middle of a reply there is
    nothing to send ahead; but a client that still listens closes its side right after its request,
    so there a FIN and a second's quiet mean that it has left.
    """

    def __init__(self, transport: asyncio.Transport, mid_reply: bool) -> None:
        self.reply_begun = self._came_mid_reply = mid_reply
        self._transport = transport
        self._sent_ahead = False
        self._quiet_checks = 0
        self._check_later()

    def outgoing(self, data: bytes) -> bytes:
        self._quiet_checks = 0
        self.reply_begun = True
        sent_ahead, self._sent_ahead = self._sent_ahead, False
        return data[len(_FIRST_BYTE) :] if sent_ahead else data

    def _check_later(self) -> None:
        asyncio.get_running_loop().call_later(_CHECK_EVERY, self._check)

    def _check(self) -> None:
        transport = self._transport
        if transport.is_closing():
            return
        if not transport.get_write_buffer_size():
            self._quiet_checks += 1
        was_reset = transport.get_extra_info("socket").getsockopt(
            socket.SOL_SOCKET, socket.SO_ERROR
        )
        if was_reset or (self._came_mid_reply and self._quiet_checks > _QUIET_CHECKS):
            transport.abort()
            return
        if not (self.reply_begun or self._sent_ahead):
            transport.write(_FIRST_BYTE)
            self._sent_ahead = True
        self._check_later()
