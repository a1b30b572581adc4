"""Tornado's `HTTPServer`, with asyncio transports in place of its `IOStream`s."""

import asyncio
import socket
import ssl
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPConnection, HTTPServerConnectionDelegate

from jaot_gateway.config.settings import Limits
from jaot_gateway.config.settings import Server as ServerSettings
from jaot_gateway.wire.client import ClientSocket
from jaot_gateway.wire.connection import Delegate
from jaot_gateway.wire.llhttp import LlhttpSocket
from jaot_gateway.wire.stock import StockSocket

BACKLOG = 4096
_SOCKETS = {"llhttp": LlhttpSocket, "tornado": StockSocket}


class Server(HTTPServer):
    """Its router must return a `Delegate` for each request."""

    def initialize(  # type: ignore[override]
        self, router: HTTPServerConnectionDelegate, settings: ServerSettings
    ) -> None:
        super().initialize(router)
        self.draining = False
        # What a write returns when there is nothing to wait for.
        self.ready: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.ready.set_result(None)
        self._socket_class = _SOCKETS[settings.http]
        self._clients: set[ClientSocket] = set()
        self._listeners: list[asyncio.Task[asyncio.Server]] = []
        self._progress = asyncio.Event()
        self.reconfigure(router, settings.limits, settings.tls.context() if settings.tls else None)

    def reconfigure(
        self, router: HTTPServerConnectionDelegate, limits: Limits, tls: ssl.SSLContext | None
    ) -> None:
        """Applies from each connection's next request; a certificate, from the next handshake."""
        self._router = router
        # Copied, because every request reads them and a model's attributes are slower.
        self.header_size = limits.header_size
        self.header_timeout = limits.header_timeout
        self.idle_timeout = limits.idle_timeout
        self._max_connections = limits.connections
        self._tls = tls

    @property
    def open_connections(self) -> int:
        return len(self._clients)

    def add_sockets(self, sockets: Iterable[socket.socket]) -> None:
        loop = asyncio.get_running_loop()
        tls: dict[str, Any] = {}
        if self._tls:
            self._tls.sni_callback = self._use_newest_certificate
            tls = {"ssl": self._tls, "ssl_handshake_timeout": self.header_timeout}
        for each in sockets:
            listener = loop.create_server(self._new_client, sock=each, backlog=BACKLOG, **tls)
            self._listeners.append(asyncio.create_task(listener))

    async def listening(self) -> None:
        await asyncio.gather(*self._listeners)

    def start_request(self, server_conn: object, request_conn: HTTPConnection) -> Delegate:
        return self._router.start_request(server_conn, request_conn)  # type: ignore[return-value]

    def stop(self) -> None:
        self.draining = True
        while self._listeners:
            self._listeners.pop().result().close()

    async def drain(self, timeout: float) -> None:
        """Lets requests finish. Tunnels have no end to wait for, so they close after those."""
        self.stop()
        for client in list(self._clients):
            client.drain()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not all(client.is_tunnel for client in self._clients):
                    await self._next_progress()
        await self.close_all_connections()

    async def close_all_connections(self) -> None:
        while self._clients:
            for client in list(self._clients):
                client.reset()
            await self._next_progress()

    def admit(self, client: ClientSocket) -> bool:
        if len(self._clients) >= self._max_connections:
            return False
        self._clients.add(client)
        return True

    def forget(self, client: ClientSocket) -> None:
        self._clients.discard(client)
        self.note_progress()

    def note_progress(self) -> None:
        """There is one client fewer for a drain to wait for."""
        if self.draining:
            self._progress.set()

    async def _next_progress(self) -> None:
        self._progress.clear()
        await self._progress.wait()

    def _new_client(self) -> ClientSocket:
        return self._socket_class(self)

    def _use_newest_certificate(self, handshake: Any, name: str | None, context: object) -> None:
        handshake.context = self._tls
