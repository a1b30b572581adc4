"""Workers, the embedded store and SIGTERM, as an operator meets them."""

import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.gateway import is_gone
from tests.support.waiting import accepts, until


@pytest.fixture
def held_backend():
    """Answers only when the test does so by hand."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        yield listener


def gateway_before(new_gateway, listener, **server):
    return new_gateway(
        server=server,
        upstreams={"app": {"targets": [listener.getsockname()[1]]}},
        routes=[{"path": "/", "upstream": "app", "auth": "none"}],
    )


def fresh_status(gateway, person):
    return httpx.get(gateway.url, headers=person.auth, timeout=60, trust_env=False).status_code


def test_sigterm_lets_an_open_request_finish(new_gateway, held_backend):
    gateway = gateway_before(new_gateway, held_backend, drain_timeout="60s")
    family = gateway.family()
    assert gateway.ops("/readyz").status_code == 200
    with (
        ThreadPoolExecutor(1) as thread,
        socket.create_connection(("127.0.0.1", gateway.port)) as idle,
    ):
        pending = thread.submit(gateway.client.get, "/slow")
        with held_backend.accept()[0] as request:
            request.recv(10_000)
            gateway.process.terminate()
            until(lambda: gateway.ops("/readyz").status_code == 503)
            until(lambda: not accepts(gateway.port))
            assert gateway.ops("/healthz").status_code == 200
            assert idle.recv(1) == b""
            request.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\ndone")
            reply = pending.result()
    assert (reply.text, reply.headers["Connection"]) == ("done", "close")
    assert gateway.process.wait(30) == 0
    assert all(map(is_gone, family))
    assert gateway.logged(reply)["status"] == 200


def test_a_request_that_outlasts_the_drain_is_broken_off(new_gateway, held_backend):
    gateway = gateway_before(new_gateway, held_backend, drain_timeout="200ms")
    with ThreadPoolExecutor(1) as thread:
        pending = thread.submit(gateway.client.get, "/endless")
        with held_backend.accept()[0]:
            gateway.process.terminate()
            assert gateway.process.wait(30) == 0
        assert isinstance(pending.exception(), httpx.TransportError)
    assert [line["path"] for line in gateway.access_lines()] == ["/endless"]


def test_dead_workers_are_replaced_and_connections_wait_for_them(new_gateway):
    gateway = new_gateway(server={"workers": 2})
    ada, first = gateway.new_person(), gateway.workers()
    assert len(first) == 2
    for worker in first:
        worker.kill()
    until(lambda: len(gateway.events("replacing it")) == 2)
    assert fresh_status(gateway, ada) == 200
    until(lambda: "jaot_workers 2.0" in gateway.ops("/metrics").text)
    assert "jaot_worker_restarts_total 2.0" in gateway.ops("/metrics").text
    assert not set(first) & set(gateway.workers())


def test_a_dead_embedded_store_is_replaced_with_its_records(new_gateway):
    gateway = new_gateway()
    ada = gateway.new_person()
    (store,) = (each for each in gateway.family() if each.name() == "valkey-server")
    store.kill()
    until(lambda: gateway.events("restarting it"))
    until(lambda: fresh_status(gateway, ada) == 200)
    until(lambda: gateway.ops("/readyz").status_code == 200)


def test_a_killed_supervisor_leaves_no_orphan(new_gateway):
    gateway = new_gateway(server={"workers": 2})
    family = gateway.family()
    assert "valkey-server" in [each.name() for each in family]
    gateway.kill(family[:1])
    until(lambda: all(map(is_gone, family)))
