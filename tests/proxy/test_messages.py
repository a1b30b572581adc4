"""The proxy neither changes nor holds back a message, and says so when a backend fails."""

import gzip
import hashlib
import os
import random
import time

import pytest

from tests.support.waiting import until
from tests.support.wire import Wire, ask, chunk, message, reply, request

MB = 2**20
# TRANSFER_MB=1024 gives the figure in docs/proxy.md.
TRANSFER_MB = int(os.environ.get("TRANSFER_MB", 300))
BLOCK = random.Random(1).randbytes(MB)
CHUNKED = "Transfer-Encoding: chunked"
STREAM = message("HTTP/1.1 200 OK", "Content-Type: text/event-stream", "Connection: close", CHUNKED)


@pytest.fixture(scope="module")
def gateway(shared_gateway, backend):
    public = {"upstream": "app", "auth": "none"}
    return shared_gateway(
        upstreams={"app": {"targets": [backend.url]}},
        routes=[
            {"path": "/", **public},
            {"path": "/private", "upstream": "app"},
            {"path": "/hasty", "timeouts": {"read": "300ms"}, **public},
            {"path": "/brisk", "timeouts": {"read": "2s"}, **public},
            {"path": "/small", "max_body": 1000, **public},
        ],
    )


@pytest.fixture
def client(gateway):
    with Wire.to(gateway.port) as wire:
        yield wire


def then_close(data):
    return lambda wire, _: wire.send(data).close()


def reason(gateway, path):
    return until(lambda: [e for e in gateway.access_lines() if e["path"] == path])[0]["reason"]


@pytest.mark.parametrize(
    "target",
    [
        "/vhosts/%2F/permissions",
        "//a///b/",
        "/a;v=1/%7e%7E",
        "/caf\xc3\xa9",
        "/?a=%zz&&b=/../?",
        "/?",
    ],
)
def test_a_target_arrives_as_sent(client, backend, target):
    assert client.ask(request("GET", target)).status == 200
    assert backend.seen[-1].start == f"GET {target} HTTP/1.1"


@pytest.mark.parametrize("method", ["PATCH", "OPTIONS", "PROPFIND", "QUERY", "BREW", "get", "GET"])
def test_any_method_passes_with_its_body(client, backend, method):
    assert client.ask(request(method, "/", body=b"\x00\xff")).status == 200
    assert (backend.seen[-1].method, backend.seen[-1].body) == (method, b"\x00\xff")


def test_a_reply_arrives_as_sent(client, backend):
    packed = gzip.compress(b"hello" * 100)
    pairs = [
        ("Set-Cookie", "a=1"),
        ("content-ENCODING", "gzip"),
        ("Set-Cookie", "b=2; Expires=Wed, 21 Oct 2037 07:28:00 GMT"),
        ("X-Latin", "caf\xe9"),
        ("X-Empty", ""),
        ("Set-Cookie", "c=3"),
        ("Location", "http://elsewhere.example/%2F"),
    ]
    sent = reply(*map(": ".join, pairs), status="302 Look There", body=packed)
    got = client.ask(request("GET", backend.on(sent)))
    assert got.start == "HTTP/1.1 302 Look There"
    assert got.pairs[:-1] == [*pairs, ("Content-Length", str(len(packed)))]
    assert got.pairs[-1][0] == "X-Request-Id"
    assert got.body == packed


def test_hop_by_hop_headers_of_a_reply_stay_behind(client, backend):
    lines = "Connection: X-Hop, Content-Length", "X-Hop: 1", "Keep-Alive: timeout=5", "Upgrade: h2c"
    got = client.ask(request("GET", backend.on(reply(*lines, "X-Request-Id: its-own", body=b"x"))))
    assert got.pairs == [("X-Request-Id", "its-own"), ("Content-Length", "1")]


@pytest.mark.parametrize(
    ("method", "status", "length"),
    [
        ("HEAD", "200 OK", "1234"),
        ("HEAD", "200 OK", None),
        ("GET", "204 No Content", None),
        ("GET", "204 No Content", "0"),
        ("GET", "304 Not Modified", "1234"),
    ],
)
def test_a_reply_with_no_body_ends_at_its_head(client, backend, method, status, length):
    head = message(f"HTTP/1.1 {status}", *([f"Content-Length: {length}"] if length else []))
    got = client.ask(request(method, backend.on(head)))
    assert (got["Content-Length"], got["Transfer-Encoding"]) == (length, None)
    assert client.ask(request("GET", "/next")).body == b"scripted"


def test_a_reply_that_ends_at_a_close_keeps_the_client_connected(client, backend):
    path = backend.on(then_close(message("HTTP/1.0 200 OK", body=b"until the end")))
    assert client.ask(request("GET", path)).body == b"until the end"
    assert client.ask(request("GET", "/next")).body == b"scripted"


def test_trailers_are_dropped(client, backend):
    head = message("HTTP/1.1 200 OK", CHUNKED, "Trailer: X-Sum")
    got = client.ask(request("GET", backend.on(head + b"2;a=b\r\nhi\r\n0\r\nX-Sum: 1\r\n\r\n")))
    assert (got.body, got["Trailer"]) == (b"hi", None)


def test_early_hints_pass(client, backend):
    hints = message("HTTP/1.1 103 Early Hints", "Link: </a.css>; rel=preload")
    assert client.ask(request("GET", backend.on(hints + reply(body=b"page")))).raw_head == hints
    assert client.read_reply().body == b"page"


def test_each_event_arrives_before_the_next_is_sent(client, backend):
    with backend.by_hand() as (path, arrival):
        client.send(request("GET", "/brisk" + path))
        server, _ = arrival()
        server.send(STREAM)
        assert client.read_head()["Content-Type"] == "text/event-stream"
        for number in range(12):  # in all, longer than the read timeout
            server.send(chunk(event := b"data: %d\n\n" % number))
            assert client.read_chunk() == event
            time.sleep(0.2)
        server.send(chunk(b""))
        assert client.read_chunk() == b""


def test_both_bodies_stream_at_once(client, backend):
    with backend.by_hand() as (path, arrival):
        client.send(request("POST", path, CHUNKED))
        server, _ = arrival()
        server.send(STREAM)
        client.read_head()
        for piece in b"one", b"two", b"":
            client.send(chunk(piece))
            server.send(chunk(server.read_chunk().upper()))
            assert client.read_chunk() == piece.upper()


class TestExpectContinue:
    LINES = "Expect: 100-continue", "Content-Length: 5"

    def test_a_bad_key_is_refused_before_any_upload(self, client, backend):
        head = request("POST", "/private/upload", "Authorization: Bearer ok_live_0", *self.LINES)
        assert client.ask(head).refusal == (401, "unauthorized")
        assert client.rest() == b""
        assert not backend.seen_at("/private/upload")

    def test_the_backend_may_refuse_before_any_upload(self, gateway, client, backend):
        path = backend.on(reply(status="401 Unauthorized", body=b"not yours"))
        key = f"Authorization: Bearer {gateway.new_person().key}"
        got = client.ask(request("POST", "/private" + path, key, *self.LINES))
        assert (got.status, got.body, got["Connection"]) == (401, b"not yours", "close")

    @pytest.mark.parametrize("answer", [message("HTTP/1.1 100 Continue"), b""])
    def test_one_continue_is_sent_even_for_a_backend_that_sends_none(self, client, backend, answer):
        path = backend.on(lambda wire, head: wire.send(reply(body=wire.send(answer).read(5))))
        assert client.ask(request("POST", path, *self.LINES)).status == 100
        assert client.send(b"hello").read_reply().body == b"hello"

    def test_an_endpoint_sends_its_own(self, client):
        assert client.ask(request("POST", "/api/v2/auth/login", *self.LINES)).status == 100
        assert client.send(b"{   }").read_reply().status == 422


class TestLargeBodies:
    @pytest.fixture(autouse=True)
    def flat_memory(self, gateway, record_property):
        (worker,) = gateway.workers()
        before = worker.memory_info().rss
        self.samples = []
        self.sample = lambda: self.samples.append(worker.memory_info().rss - before)
        yield
        record_property("growth_mb", max(self.samples) / MB)
        assert max(self.samples) < 50 * MB

    def transfer(self, sender, receiver, head, framed, end, pool):
        """The receiver reads nothing until the sender is blocked."""
        sent = sender.send_until_blocked(framed, TRANSFER_MB * len(framed))
        assert sent < 50 * MB
        self.sample()
        whole, part = divmod(sent, len(framed))
        rest = [framed[part:], *[framed] * (TRANSFER_MB - whole - 1), end]
        sending = pool.submit(sender.send, *rest)
        got, expected = hashlib.sha256(), hashlib.sha256()
        for number, piece in enumerate(receiver.body_pieces(head)):
            got.update(piece)
            if number % 50 == 0:
                self.sample()
        sending.result()
        for _ in range(TRANSFER_MB):
            expected.update(BLOCK)
        assert got.digest() == expected.digest()

    FRAMINGS = pytest.mark.parametrize(
        ("line", "framed", "end"),
        [(f"Content-Length: {TRANSFER_MB * MB}", BLOCK, b""), (CHUNKED, chunk(BLOCK), chunk(b""))],
        ids=["sized", "chunked"],
    )

    @FRAMINGS
    def test_to_a_slow_reader(self, client, backend, pool, line, framed, end):
        with backend.by_hand() as (path, arrival):
            client.send(request("GET", path))
            server, _ = arrival()
            server.send(message("HTTP/1.1 200 OK", "Connection: close", line))
            self.transfer(server, client, client.read_head(), framed, end, pool)

    @FRAMINGS
    def test_to_a_slow_backend(self, client, backend, pool, line, framed, end):
        with backend.by_hand() as (path, arrival):
            client.send(request("PUT", path, line))
            server, head = arrival()
            self.transfer(client, server, head, framed, end, pool)
            server.send(reply("Connection: close"))
            assert client.read_reply().status == 200


class TestAClientThatLeaves:
    @pytest.mark.parametrize("leave", [Wire.close, Wire.reset])
    @pytest.mark.parametrize("so_far", [b"", STREAM], ids=["before_the_reply", "in_a_quiet_stream"])
    def test_closes_the_backend_connection(self, gateway, client, backend, leave, so_far):
        with backend.by_hand() as (path, arrival):
            client.send(request("GET", path))
            server, _ = arrival()
            if so_far:
                server.send(so_far)
                client.read_head()
            leave(client)
            assert server.rest() == b""
        assert reason(gateway, path) == "client_left"

    def test_in_a_blocked_download(self, client, backend):
        with backend.by_hand() as (path, arrival):
            client.send(request("GET", path))
            server, _ = arrival()
            server.send(STREAM).send_until_blocked(chunk(BLOCK), 100 * MB)
            client.close()
            assert server.rest() == b""

    def test_in_an_upload_never_looks_finished(self, client, backend):
        with backend.by_hand() as (path, arrival):
            client.send(request("POST", path, CHUNKED), chunk(b"half"))
            server, _ = arrival()
            assert server.read_chunk() == b"half"
            client.close()
            assert server.rest() == b""


class TestABackendThatFails:
    @pytest.mark.parametrize("die", [Wire.close, Wire.reset])
    @pytest.mark.parametrize(
        "begun", [reply(body=b"half of it")[:-6], STREAM + chunk(b"half")], ids=["sized", "chunked"]
    )
    def test_in_mid_reply_breaks_the_transfer(self, gateway, client, backend, die, begun):
        with backend.by_hand() as (path, arrival):
            client.send(request("GET", path))
            server, _ = arrival()
            server.send(begun)
            head = client.read_head()
            die(server)
            with pytest.raises(EOFError):
                client.read_body(head)
        assert reason(gateway, path) == "upstream_closed"
        assert len(backend.seen_at(path)) == 1

    def test_in_mid_reply_resets_a_client_that_reads_until_a_close(self, client, backend):
        with backend.by_hand() as (path, arrival):
            client.send(message(f"GET {path} HTTP/1.0"))
            server, _ = arrival()
            server.send(STREAM + chunk(b"half"))
            head = client.read_head()
            server.close()
            with pytest.raises(ConnectionResetError):
                client.read_body(head)

    @pytest.mark.parametrize(
        "sent",
        [
            b"",
            b"HTTP/1.1 200 OK\r\nContent-Le",
            b"SSH-2.0-OpenSSH_9\r\n",
            b"HTTP/1.1 200 OK\nContent-Length: 0\n\n",
            b"HTTP/1.1 200 OK\r\nX-A: 1\nX-B: 2\r\nContent-Length: 0\r\n\r\n",
            reply("Content-Length: 2", body=b"x"),
            reply(CHUNKED, body=chunk(b"")),
            reply("X-Folded: a", " b"),
            reply("X-Folded:", " b"),
            reply("X-Space : a"),
            reply("X-Nul: \0"),
            reply("X-Long: " + "a" * 600_000),
            reply(status="99 Low"),
            message("HTTP/1.1 200 OK", "Transfer-Encoding: gzip, chunked", body=chunk(b"")),
            message("HTTP/1.1 101 Switching", "Connection: upgrade", "Upgrade: websocket"),
            reply(status="199 Interim", body=reply()) + reply(),
            message("HTTP/1.1 100 Continue") * 20 + reply(),
        ],
        ids=lambda sent: repr(sent[:60]),
    )
    def test_with_no_valid_head_is_a_502(self, client, backend, sent):
        got = client.ask(request("POST", backend.on(then_close(sent))))
        assert got.refusal == (502, "bad_gateway")
        assert str(backend.port) not in got.body.decode()
        assert client.ask(request("GET", "/next")).body == b"scripted"

    def test_by_silence_is_a_504_and_is_not_asked_again(self, client, backend):
        with backend.by_hand() as (path, arrival):
            assert client.ask(request("GET", "/hasty" + path)).refusal == (504, "gateway_timeout")
            assert arrival()[0].rest() == b""
        assert len(backend.seen_at(path)) == 1

    def test_by_silence_in_mid_reply_breaks_the_transfer(self, client, backend):
        path = backend.on(STREAM + chunk(b"half"))
        head = client.send(request("GET", "/brisk" + path)).read_head()
        with pytest.raises(EOFError):
            client.read_body(head)
        assert head.status == 200

    def test_by_not_reading_an_upload_is_a_504(self, client, backend):
        with backend.by_hand() as (path, _):
            client.send(request("POST", "/hasty" + path, f"Content-Length: {500 * MB}"))
            client.send_until_blocked(BLOCK, 50 * MB)
            assert client.read_reply().refusal == (504, "gateway_timeout")

    def test_is_not_blamed_for_a_slow_client(self, client, backend):
        def large(wire, head):
            wire.send(reply(body=wire.read_body(head) * 15 * MB))

        client.send(request("POST", "/brisk" + backend.on(large), "Content-Length: 2"), b"a")
        time.sleep(2.3)
        client.send(b"b")
        time.sleep(2.3)
        assert client.read_reply().body == b"ab" * 15 * MB

    @pytest.mark.parametrize("extra", [reply(body=b"forged"), b"HTTP/1.1 2", b"junk"])
    def test_by_saying_too_much_answers_nobody_else(self, client, backend, extra):
        assert client.ask(request("GET", backend.on(reply(body=b"mine") + extra))).body == b"mine"
        assert client.ask(request("POST", "/next")).body == b"scripted"

    def test_by_sending_a_body_for_head_answers_nobody_else(self, client, backend):
        forged = reply(body=b"forged")
        with backend.by_hand() as (path, arrival):
            client.send(request("HEAD", path))
            server, _ = arrival()
            server.send(reply(body=forged)[: -len(forged)])
            assert client.read_reply("HEAD").status == 200
            assert server.rest() == b""


def test_a_backend_may_refuse_an_upload_and_close(gateway, backend):
    def refuse(wire, head):
        wire.read(100_000)
        wire.send(reply(status="413 Too Large", body=b"too much")).close()

    path = backend.on(refuse)
    for _ in range(10):  # the failed write races the reply
        got = gateway.client.post(path, content=BLOCK * 20)
        assert (got.status_code, got.content) == (413, b"too much")


def test_a_body_that_a_backend_would_not_expect_ends_its_connection(client, backend):
    smuggled = request("GET", "/private/smuggled", "X-Jaot-Admin: true")
    with backend.by_hand() as (path, arrival):
        client.send(request("GET", path, body=smuggled))
        server, head = arrival()
        assert head["Connection"] == "close"
        assert server.read_body(head) == smuggled
        server.send(reply())
        assert client.read_reply()["Connection"] is None
        assert server.rest() == b""


class TestMaxBody:
    def test_a_body_at_the_limit_passes(self, client):
        assert client.ask(request("POST", "/small", body=b"x" * 1000)).status == 200
        assert (
            client.ask(request("POST", "/small", CHUNKED) + chunk(b"x" * 1000) + chunk(b"")).status
            == 200
        )

    def test_a_longer_one_is_refused_unread(self, client, backend):
        got = client.ask(request("POST", "/small/long", "Content-Length: 1001"))
        assert got.refusal == (413, "payload_too_large")
        assert not backend.seen_at("/small/long")

    def test_a_chunked_one_is_broken_off(self, client, backend):
        with backend.by_hand() as (path, arrival):
            client.send(request("POST", "/small" + path, CHUNKED), chunk(b"x" * 1000))
            server, _ = arrival()
            server.read_chunk()
            assert client.ask(chunk(b"x") + chunk(b"")).refusal == (413, "payload_too_large")
            assert server.rest() == b""

    def test_a_client_that_sends_it_all_first_still_reads_the_refusal(self, client):
        assert client.ask(request("POST", "/small", body=BLOCK * 20)).status == 413


class TestPooledConnections:
    @pytest.fixture
    def closes_on_reuse(self, client, backend):
        """The path of a script that drops the first request it gets on a used connection."""
        dropped = []

        def script(wire, head):
            body = wire.read_body(head)
            if wire.requests > 1 and not dropped:
                dropped.append(head)
                wire.close()
            else:
                wire.send(reply(body=body))

        return backend.on(script), dropped

    def ask_until_dropped(self, client, closes_on_reuse, method, body):
        path, dropped = closes_on_reuse
        for count in range(1, 20):
            got = client.ask(request(method, path, body=body))
            if dropped:
                return got, count
        pytest.fail("no connection was reused")

    @pytest.mark.parametrize(("method", "body"), [("GET", b""), ("DELETE", b""), ("PUT", b"state")])
    def test_an_idempotent_request_is_retried(self, client, backend, closes_on_reuse, method, body):
        got, asked = self.ask_until_dropped(client, closes_on_reuse, method, body)
        assert (got.status, got.body) == (200, body)
        assert len(backend.seen_at(closes_on_reuse[0])) == asked + 1

    @pytest.mark.parametrize(
        ("method", "size"), [("POST", 0), ("POST", 5), ("PATCH", 5), ("PUT", 100_000)]
    )
    def test_no_other_is_sent_twice(self, client, backend, closes_on_reuse, method, size):
        got, asked = self.ask_until_dropped(client, closes_on_reuse, method, b"x" * size)
        assert got.refusal == (502, "bad_gateway")
        assert len(backend.seen_at(closes_on_reuse[0])) == asked

    def test_a_request_that_kills_its_connection_is_not_retried_for_ever(self, client, backend):
        path = backend.on(then_close(b""))
        assert client.ask(request("GET", path)).status == 502
        assert len(backend.seen_at(path)) <= 2

    def test_clients_share_one(self, gateway, backend):
        path = backend.on(lambda wire, _: wire.send(reply(body=b"%d" % wire.requests)))
        first, second = (int(ask(gateway, request("GET", path)).body) for _ in range(2))
        assert second == first + 1
