"""The supervisor binds the sockets, so that connections queue up while a worker is replaced."""

import resource
import socket
from contextlib import suppress

from tornado.netutil import bind_sockets

from jaot_gateway.config.values import Address
from jaot_gateway.errors import SetupError
from jaot_gateway.wire.server import BACKLOG

_MOST_DESCRIPTORS = 2**20


def bind(address: Address, setting: str) -> list[socket.socket]:
    try:
        return bind_sockets(address.port, address.host, backlog=BACKLOG)
    except OSError as error:
        raise SetupError(f"Can't listen on {address} ({setting}): {error.strerror}") from None


def bound_address(sockets: list[socket.socket]) -> Address:
    return Address(*sockets[0].getsockname()[:2])


def raise_descriptor_limit() -> None:
    """The usual soft limit of 1024 would run out long before `server.limits.connections`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_DESCRIPTORS if hard == resource.RLIM_INFINITY else hard
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
