"""Reaching backends: TLS, unix sockets, names, balancing, health and failover."""

import socket
import tempfile
import threading
from collections import Counter
from contextlib import ExitStack

import pytest

from tests.support.apps import App
from tests.support.scripted import ScriptedBackend
from tests.support.waiting import until
from tests.support.wire import Wire, ask, reply, request

# Loaded by each Python process of the gateway: a name server for `.test`, kept in files.
RESOLVER = """
import pathlib, socket

def getaddrinfo(host, port, *others, system=socket.getaddrinfo, **options):
    if not str(host).endswith(".test"):
        return system(host, port, *others, **options)
    addresses = pathlib.Path(__file__).with_name(host).read_text().split()
    if not addresses:
        raise socket.gaierror(socket.EAI_AGAIN, "no answer")
    return [entry for each in addresses for entry in system(each, port, *others, **options)]

socket.getaddrinfo = getaddrinfo
"""


@pytest.fixture(scope="module")
def zone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zone")
    (folder / "sitecustomize.py").write_text(RESOLVER)
    return folder


@pytest.fixture(scope="module")
def gateway(shared_gateway, zone):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(zone), prepend=":")
        return shared_gateway(routes=[{"path": "/", "upstream": "app", "auth": "none"}])


@pytest.fixture
def use(gateway):
    """Sends all requests to a new upstream."""

    def reload(*targets, **settings):
        gateway.configure(upstreams=None)
        said = gateway.reload(upstreams={"app": {"targets": list(targets), **settings}})
        assert said.startswith("Reloaded"), said

    return reload


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield lambda *name, **options: stack.enter_context(ScriptedBackend(*name, **options))


@pytest.fixture
def refusing():
    """The URL of a port that is held, but not listened on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def get(gateway, method="GET"):
    return ask(gateway, request(method, "/"))


def answers(gateway, count, method="GET"):
    return Counter(get(gateway, method).body.decode() for _ in range(count))


def assert_fails(gateway, refusal, reason):
    got = get(gateway)
    assert (got.refusal, gateway.logged(got)["reason"]) == (refusal, reason)
    assert not any(word in got.body.lower() for word in (b"127.0", b"errno", b"ssl", b"certif"))


class TestTransports:
    BAD_GATEWAY = 502, "bad_gateway"

    def test_a_unix_socket(self, gateway, use, start):
        with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # such a path must be short
            use(start("unix", address=f"{folder}/app.sock").url)
            assert get(gateway).body == b"unix"

    def test_a_certificate_is_verified(self, gateway, use, start, authority):
        secure = start("secure", tls=authority.server_context("127.0.0.1"))
        use(secure.url)
        assert_fails(gateway, self.BAD_GATEWAY, "upstream_tls")
        assert not secure.seen
        use(secure.url, tls={"ca": authority.path})
        assert answers(gateway, 2) == {"secure": 2}

    def test_so_is_its_name(self, gateway, use, start, authority):
        context, asked_for = authority.server_context("app.internal"), []
        context.sni_callback = lambda _, name, __: asked_for.append(name)
        secure = start("secure", tls=context)
        use(secure.url, tls={"ca": authority.path})
        assert_fails(gateway, self.BAD_GATEWAY, "upstream_tls")
        use(secure.url, tls={"ca": authority.path, "server_name": "app.internal"})
        assert (get(gateway).body, asked_for[-1]) == (b"secure", "app.internal")

    def test_a_client_certificate(self, gateway, use, start, authority):
        secure = start("secure", tls=authority.server_context("127.0.0.1", wants_certificate=True))
        use(secure.url, tls={"ca": authority.path})
        assert get(gateway).refusal == self.BAD_GATEWAY
        use(secure.url, tls={"ca": authority.path, **authority.files("gateway.internal")})
        assert get(gateway).body == b"secure"

    def test_a_refused_connection(self, gateway, use, refusing):
        use(refusing)
        assert_fails(gateway, self.BAD_GATEWAY, "upstream_unreachable")

    def test_a_connection_that_never_completes(self, gateway, use):
        with socket.create_server(("127.0.0.1", 0)) as mute:
            use(f"https://127.0.0.1:{mute.getsockname()[1]}", timeouts={"connect": "200ms"})
            assert_fails(gateway, (504, "gateway_timeout"), "upstream_connect_timeout")


class TestNames:
    @pytest.fixture
    def hosts(self, start):
        old = start("old")
        return old, start("new", address=("127.0.0.2", old.port)), f"http://app.test:{old.port}"

    def test_traffic_follows_a_name_and_outlives_its_server(self, gateway, use, zone, hosts):
        (zone / "app.test").write_text("127.0.0.1")
        use(hosts[2], dns_refresh="50ms")
        assert get(gateway).body == b"old"
        (zone / "app.test").write_text("127.0.0.1 127.0.0.2")
        until(lambda: answers(gateway, 4) == {"old": 2, "new": 2})
        (zone / "app.test").write_text("127.0.0.2")
        until(lambda: answers(gateway, 4) == {"new": 4})
        warnings = len(gateway.events("Can't resolve"))
        (zone / "app.test").write_text("")
        until(lambda: gateway.events("Can't resolve")[warnings:])
        assert get(gateway).body == b"new"

    def test_a_dead_address_is_looked_up_without_waiting(self, gateway, use, zone, hosts):
        (zone / "app.test").write_text("")
        use(hosts[2], dns_refresh="1h")
        assert_fails(gateway, (502, "bad_gateway"), "upstream_unresolved")
        (zone / "app.test").write_text("127.0.0.1")
        until(lambda: get(gateway).body == b"old")
        (zone / "app.test").write_text("127.0.0.2")
        hosts[0].stop()
        until(lambda: get(gateway).body == b"new")


class TestBalancing:
    def test_equals_take_turns(self, gateway, use, start):
        use(*(start(name).url for name in "abc"))
        assert answers(gateway, 9) == {"a": 3, "b": 3, "c": 3}

    def test_the_least_busy_is_picked(self, gateway, use, start):
        a, b = start("a"), start("b")
        use(a.url, b.url)
        with a.by_hand() as (path, arrival), Wire.to(gateway.port) as slow:
            if get(gateway).body == b"a":  # so that it is a's turn
                get(gateway)
            slow.send(request("GET", path))
            server, _ = arrival()
            assert answers(gateway, 4) == {"b": 4}
            server.send(reply("Connection: close"))
            slow.read_reply()
        assert answers(gateway, 4) == {"a": 2, "b": 2}

    def test_a_post_goes_elsewhere_if_nothing_was_sent(self, gateway, use, start, refusing):
        live = start("live")
        use(refusing, live.url, health={"failures": 100})
        for _ in range(4):
            assert ask(gateway, request("POST", "/", body=b"order")).status == 200
        assert [head.body for head in live.seen] == [b"order"] * 4

    @pytest.mark.parametrize("so_far", [b"", b"HTTP/1.1 200 OK\r\n"])
    def test_once_sent_only_an_idempotent_request_does(self, gateway, use, start, so_far):
        dying, live = start(), start("live")
        dying.usual = lambda wire, _: wire.send(so_far).close()
        use(dying.url, live.url, health={"failures": 100})
        assert answers(gateway, 4) == {"live": 4}
        assert dying.seen
        statuses = Counter(get(gateway, "POST").status for _ in range(4))
        assert statuses == {200: 2, 502: 2}
        assert sum(head.method == "POST" for head in dying.seen + live.seen) == 4

    def test_an_error_status_is_an_answer(self, gateway, use, start):
        unwell = start()
        unwell.usual = lambda wire, _: wire.send(reply(status="503 Busy", body=b"busy"))
        use(unwell.url, start("well").url)
        assert answers(gateway, 8) == {"busy": 4, "well": 4}

    def test_killing_one_of_two_under_load_fails_no_get(self, gateway, use, pool):
        pids, stop = Counter(), threading.Event()

        def load():
            statuses = set()
            with Wire.to(gateway.port) as wire:
                while not stop.is_set():
                    got = wire.ask(request("GET", "/whoami"))
                    statuses.add(got.status)
                    pids[got.json().get("pid")] += 1
            return statuses

        victim, survivor = App("asgi"), App("asgi")
        with victim, survivor:
            use(victim.url, survivor.url)
            clients = [pool.submit(load) for _ in range(8)]
            try:
                until(lambda: pids[victim.process.pid] > 100)
                victim.kill()
                enough = pids[survivor.process.pid] + 300
                until(lambda: pids[survivor.process.pid] > enough)
            finally:
                stop.set()
            assert [client.result() for client in clients] == [{200}] * 8


class TestHealth:
    @pytest.fixture
    def pair(self, start):
        """The first answers junk until it is mended."""
        flaky, steady = start("flaky"), start("steady")
        working, flaky.usual = flaky.usual, lambda wire, _: wire.send(b"junk")
        return flaky, steady, lambda: setattr(flaky, "usual", working)

    def test_failed_requests_take_a_target_out(self, gateway, use, pair):
        flaky, steady, _ = pair
        use(flaky.url, steady.url, health={"failures": 3, "cooldown": "1h"})
        assert answers(gateway, 20)["steady"] == 17
        assert len(flaky.seen) == 3

    def test_until_the_cooldown_ends(self, gateway, use, pair):
        flaky, steady, mend = pair
        use(flaky.url, steady.url, health={"failures": 1, "cooldown": "200ms"})
        until(lambda: get(gateway).status == 502)
        mend()
        until(lambda: answers(gateway, 4) == {"flaky": 2, "steady": 2})

    def test_the_last_target_is_tried_anyway(self, gateway, use, pair):
        flaky, _, mend = pair
        use(flaky.url, health={"failures": 1, "cooldown": "1h"})
        assert get(gateway).status == 502
        mend()
        assert get(gateway).body == b"flaky"

    @pytest.mark.parametrize("fault", [reply(status="503 Busy"), b""], ids=["status", "silence"])
    def test_checks_take_a_target_out_and_bring_it_back(self, gateway, use, start, fault):
        a, b = start("a"), start("b")
        verdict = [fault]
        path = a.on(lambda wire, _: wire.send(verdict[0]))
        use(a.url, b.url, health={"path": path, "interval": "300ms"})
        until(lambda: gateway.events(f"{a.url} fails its health check"))
        until(lambda: answers(gateway, 4) == {"b": 4})
        verdict[0] = reply()
        until(lambda: answers(gateway, 4) == {"a": 2, "b": 2})
