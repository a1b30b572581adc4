"""A client that does not read, on uvloop, at moments that no end-to-end test can choose."""

import asyncio
import socket
from types import SimpleNamespace

import pytest
import uvloop
from tornado.httputil import ResponseStartLine

from jaot_gateway.config.settings import Server as ServerSettings
from jaot_gateway.proxy.tunnel import Tunnel
from jaot_gateway.wire.connection import Delegate
from jaot_gateway.wire.headers import ReplyHeaders
from jaot_gateway.wire.server import Server
from tests.support.waiting import eventually
from tests.support.wire import Wire, request

OK = ResponseStartLine("HTTP/1.1", 200, "OK")
MORE_THAN_THE_KERNEL_TAKES = b"x" * 20_000_000


@pytest.fixture
def on_a_request(http):
    """Runs `await work(client, connection)` with a request open on a bare server."""

    async def serve(work):
        connections = asyncio.Queue()

        def start_request(_, connection):
            connections.put_nowait(connection)
            return Delegate()

        server = Server(SimpleNamespace(start_request=start_request), ServerSettings(http=http))
        listener = socket.create_server(("127.0.0.1", 0))
        server.add_sockets([listener])
        await server.listening()
        with Wire.to(listener.getsockname()[1]) as client:
            client.send(request("GET", "/"))
            try:
                await work(client, await connections.get())
            finally:
                await server.drain(0)

    def run(work):
        with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
            runner.run(serve(work))

    return run


def test_no_probe_follows_the_last_reply_to_a_half_closed_client(on_a_request):
    async def work(client, connection):
        await asyncio.to_thread(client.finish_sending().read, 1)
        length = b"Content-Length: %d\r\n" % len(MORE_THAN_THE_KERNEL_TAKES)
        connection.write_headers(OK, ReplyHeaders(length, True), MORE_THAN_THE_KERNEL_TAKES)
        connection.finish()
        await asyncio.sleep(0.5)  # two checks of whether the client is still there
        assert (await asyncio.to_thread(client.rest)).endswith(b"xxx")

    on_a_request(work)


def test_a_tunnel_to_a_backed_up_client_begins_by_waiting_for_it(on_a_request):
    async def work(client, connection):
        ours, theirs = socket.socketpair()
        loop = asyncio.get_running_loop()
        with theirs:
            backend, _ = await loop.create_unix_connection(asyncio.Protocol, sock=ours)
            await eventually(backend.is_reading)
            hints = ResponseStartLine("HTTP/1.1", 103, "Early Hints")
            connection.write_interim(hints, b"X: %b\r\n" % MORE_THAN_THE_KERNEL_TAKES)
            Tunnel(SimpleNamespace(end=lambda: None), connection.detach(), backend, 60)
            assert not backend.is_reading()
            await asyncio.to_thread(client.read_head)
            await eventually(backend.is_reading)

    on_a_request(work)
