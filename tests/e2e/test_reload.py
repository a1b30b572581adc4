"""SIGHUP: new routes, upstreams, secrets and certificates, with no failed request."""

import socket
import ssl
import threading

import pytest
import trustme
from websockets.sync.client import connect
from websockets.sync.server import serve

from tests.support.echo import EchoBackend
from tests.support.gateway import SECRET, bearer
from tests.support.load import Load
from tests.support.waiting import until

RELOADED = "Reloaded the config"


@pytest.fixture
def websocket_backend():
    def echo_messages(connection):
        for message in connection:
            connection.send(message)

    with serve(echo_messages, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.socket.getsockname()[1]}"


def test_under_load_no_request_fails_and_a_websocket_stays_open(new_gateway, websocket_backend):
    gateway = new_gateway(
        server={"workers": 2},
        tokens={"secrets": [SECRET]},
        upstreams={"chat": {"targets": [websocket_backend]}},
        routes=[{"path": "/", "upstream": "app"}, {"path": "/chat", "upstream": "chat"}],
    )
    ada = gateway.new_person()
    token = bearer(gateway.log_in(ada)["access_token"])
    address = f"ws://127.0.0.1:{gateway.port}/chat"
    with (
        EchoBackend("moved") as moved,
        connect(address, additional_headers=token, proxy=None) as chat,
        Load(gateway.url, token) as load,
    ):
        for changes in (
            {"upstreams": {"app": {"targets": [moved.url]}}},
            {"tokens": {"secrets": [SECRET[::-1], SECRET]}},
            {"upstreams": {"chat": None}, "routes": [{"path": "/", "upstream": "app"}]},
        ):
            load.let_pass(30)
            assert gateway.reload(**changes) == RELOADED
        load.let_pass(30)
        chat.send("still here")
        assert chat.recv(timeout=20) == "still here"
        assert gateway.client.get("/chat", headers=ada.auth).json()["backend"] == "moved"
    assert set(load.outcomes) == {200}


def test_a_removed_secret_stops_tokens_that_were_cached(new_gateway):
    gateway = new_gateway(tokens={"secrets": [SECRET]})
    token = bearer(gateway.log_in(gateway.new_person())["access_token"])
    assert gateway.client.get("/", headers=token).status_code == 200
    assert gateway.reload(tokens={"secrets": [SECRET[::-1]]}) == RELOADED
    assert gateway.client.get("/", headers=token).status_code == 401


def test_a_bad_file_is_reported_and_the_old_config_stays(new_gateway):
    gateway = new_gateway(routes=[{"path": "/", "upstream": "app", "auth": "none"}])
    locked = [{"path": "/", "upstream": "app"}]
    said = gateway.reload(routes=locked, cache={"max_stael": "1s"})
    assert "old config stays" in said
    assert "cache.max_stael: unknown setting" in said
    assert "server.workers needs a restart" in gateway.reload(cache=None, server={"workers": 3})

    gateway.workers()[0].kill()  # its replacement must not read the file either
    until(lambda: gateway.events("replacing it"))
    assert gateway.client.get("/").status_code == 200
    assert gateway.reload(server={"workers": None}) == RELOADED
    assert gateway.client.get("/").status_code == 401


def test_a_new_certificate_is_served_and_open_connections_stay(new_gateway, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    pem = tmp_path / "server.pem"

    def issue():
        issued = authority.issue_cert("127.0.0.1")
        issued.private_key_and_cert_chain_pem.write_to_path(pem)
        return ssl.PEM_cert_to_DER_cert(issued.cert_chain_pems[0].bytes().decode())

    def dial():
        plain = socket.create_connection(("127.0.0.1", gateway.port), timeout=20)
        return trust.wrap_socket(plain, server_hostname="127.0.0.1")

    first = issue()
    gateway = new_gateway(start=False, server={"tls": {"cert": str(pem), "key": str(pem)}})
    gateway.start(verify=trust)
    with dial() as early:
        assert early.getpeercert(binary_form=True) == first
        second = issue()
        assert gateway.reload() == RELOADED
        early.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        assert early.recv(100).startswith(b"HTTP/1.1 401")

    pem.write_text("not a certificate")
    assert "not a PEM certificate" in gateway.reload()
    with dial() as late:
        assert late.getpeercert(binary_form=True) == second
