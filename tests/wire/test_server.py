"""The edge's limits, each with its refusal, in the clear and over TLS."""

import ssl
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.waiting import until
from tests.support.wire import Wire, chunk, message, request

LIMITS = {"header_size": 2048, "header_timeout": "1m", "idle_timeout": "1m", "connections": 100}


@pytest.fixture(scope="module", params=[False, True], ids=["http", "https"])
def tls(request, authority):
    return authority.client_context() if request.param else None


@pytest.fixture(scope="module")
def gateway(shared_gateway, backend, authority, tls):
    return shared_gateway(
        server={"tls": tls and authority.files("localhost"), "limits": LIMITS},
        upstreams={"app": {"targets": [backend.url]}},
        routes=[{"path": "/", "upstream": "app", "auth": "none"}],
    )


@pytest.fixture
def connect(gateway, tls):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(Wire.to(gateway.port, tls=tls))


@contextmanager
def limits(gateway, **changes):
    gateway.reload(server={"limits": changes})
    try:
        yield
    finally:
        gateway.reload(server={"limits": LIMITS})


def open_connections(gateway):
    lines = gateway.ops("/metrics").text.splitlines()
    (line,) = (each for each in lines if each[0] != "#" and "connections" in each)
    return float(line.split()[-1])


def head_of_size(size):
    return request("GET", "/", "X: " + "x" * (size - len(request("GET", "/", "X: "))))


def test_the_header_limit_is_exact(connect):
    client = connect().send(head_of_size(2048) * 2 + head_of_size(2049))
    assert [client.read_reply().status for _ in range(2)] == [200, 200]
    assert client.read_reply().refusal == (431, "headers_too_large")


@pytest.mark.parametrize(
    "sent", [b"GET /" + b"x" * 3000, head_of_size(2**20)], ids=["open", "huge"]
)
def test_a_head_over_it_need_not_end(connect, sent):
    assert connect().ask(sent).refusal == (431, "headers_too_large")


def test_a_dripping_head_is_a_408(gateway, connect):
    with limits(gateway, header_timeout="1s"):
        client = connect().send(b"GET / HTTP/1.1\r\nX: ")
        refusals = len(gateway.stdout.split('"request_timeout"'))
        until(lambda: client.send(b"x") and gateway.stdout.split('"request_timeout"')[refusals:])
        assert client.read_reply().refusal == (408, "request_timeout")


def test_a_connection_that_says_nothing_is_closed(gateway, connect):
    with limits(gateway, header_timeout="1s"):
        assert connect().rest() == b""


def test_the_idle_timeout(gateway, connect, backend):
    with limits(gateway, idle_timeout="700ms"), backend.by_hand() as (path, arrival):
        waiting = connect().send(request("GET", path))
        for_waiting, _ = arrival()
        not_reading = connect().send(request("GET", path))
        for_not_reading, _ = arrival()
        not_sending = connect().send(request("POST", path, "Content-Length: 9"))
        for_not_sending, _ = arrival()
        idle = connect()
        assert idle.ask(request("GET", "/")).status == 200

        assert not_sending.read_reply().refusal == (408, "request_timeout")
        assert for_not_sending.rest() == idle.rest() == b""
        for_not_reading.send(message("HTTP/1.1 200 OK", "Transfer-Encoding: chunked"))
        with pytest.raises(ConnectionError):
            for_not_reading.send(*[chunk(b"x" * 2**20)] * 100)
        assert not not_reading.rest().endswith(chunk(b""))
        # Time spent waiting for the backend is not the client's.
        for_waiting.send(message("HTTP/1.1 204 No Content", "Connection: close"))
        assert waiting.read_reply().status == 204


def test_an_idle_connection_stops_counting_though_its_client_never_answers(gateway, connect):
    with limits(gateway, idle_timeout="300ms"):
        assert connect().ask(request("GET", "/")).status == 200
    until(lambda: open_connections(gateway) == 0)


def test_the_connection_limit(gateway, connect):
    until(lambda: open_connections(gateway) == 0)
    with limits(gateway, connections=2):
        first, second = connect(), connect()
        assert [each.ask(request("GET", "/")).status for each in (first, second)] == [200, 200]
        got = connect().read_reply()
        assert (got.refusal, got["Retry-After"]) == ((503, "unavailable"), "1")
        assert first.ask(request("GET", "/")).status == 200
        second.close()
        until(lambda: open_connections(gateway) == 1)
        assert connect().ask(request("GET", "/")).status == 200


def test_a_closing_reply_reaches_a_slow_reader_whole(connect, backend):
    with backend.by_hand() as (path, arrival):
        client = connect().send(request("GET", path, "Connection: close"))
        server, _ = arrival()
        server.send(message("HTTP/1.1 200 OK", "Content-Length: 30000000", "Connection: close"))
        head = client.read_head()
        sent = 0
        while sent < 30_000_000:
            server.send(b"x" * 100_000)
            sent += 100_000
            if sent > 500_000:
                client.read(100_000)
        assert (head["Connection"], client.rest()) == ("close", b"x" * 500_000)


def test_the_wrong_scheme_is_turned_away(gateway, connect, tls, authority):
    if tls:
        with Wire.to(gateway.port) as plain:
            assert b"HTTP" not in plain.send(request("GET", "/")).rest()
    else:
        with pytest.raises(ssl.SSLError):
            Wire.to(gateway.port, tls=authority.client_context())
    assert connect().ask(request("GET", "/")).status == 200


@pytest.mark.parametrize("tls", [True], indirect=True, ids=["https"])
def test_a_handshake_that_stalls_is_cut(new_gateway, authority, tls):
    server = {"tls": authority.files("localhost"), "limits": {"header_timeout": "500ms"}}
    with Wire.to(new_gateway(server=server).port) as plain:
        assert plain.send(b"\x16\x03\x01").rest() == b""
