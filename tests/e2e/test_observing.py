"""The access log and the ops listener."""

import signal

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.gateway import bearer
from tests.support.waiting import until

TRACEPARENT = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"


@pytest.fixture(scope="module")
def gateway(shared_gateway):
    routes = [{"path": "/", "upstream": "app"}, {"path": "/counted", "upstream": "app"}]
    return shared_gateway(server={"workers": 2}, routes=routes)


def samples(gateway):
    families = text_string_to_metric_families(gateway.ops("/metrics").text)
    return {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }


def test_a_request_is_one_line_that_says_who_and_where(gateway):
    ada = gateway.new_person()
    reply = gateway.client.get("/a%22b?q=1", headers=ada.auth | {"traceparent": TRACEPARENT})
    line = gateway.logged(reply)
    assert line.pop("duration_ms") > 0
    assert line.pop("time").endswith("Z")
    assert line == {
        "request_id": reply.json()["headers"]["x-request-id"],
        "client": "127.0.0.1",
        "method": "GET",
        "path": "/a%22b",
        "route": "/",
        "status": 200,
        "user_id": ada.id,
        "key_id": ada.key_id,
        "reason": None,
        "traceparent": TRACEPARENT,
    }
    assert reply.json()["headers"]["traceparent"] == TRACEPARENT
    assert gateway.stdout.count(line["request_id"]) == 1


@pytest.mark.parametrize(
    ("path", "headers", "status", "reason"),
    [
        ("/", {}, 401, "token_missing"),
        ("/", bearer("ok_live_0"), 401, "key_unknown"),
        ("/a/%2e%2e/b", {}, 400, "path_invalid"),
        ("/", {"X-Large": "x" * 70_000}, 431, "headers_too_large"),
    ],
)
def test_a_denial_is_logged_with_its_reason(gateway, path, headers, status, reason):
    line = gateway.logged(gateway.client.get(path, headers=headers))
    assert (line["status"], line["reason"]) == (status, reason)


def test_no_secret_reaches_a_log_wherever_a_client_puts_it(gateway):
    ada = gateway.new_person()
    tokens = gateway.log_in(ada)
    access = tokens["access_token"]
    replies = [
        gateway.client.get("/?password=in-the-query", headers=ada.auth),
        gateway.client.delete(f"/api/v2/keys/{ada.key}", headers=bearer(access)),
        gateway.client.get(f"/{access}", headers={"X-Request-Id": ada.key, "traceparent": ada.key}),
        gateway.client.get("/api/v2/keys?page=in-the-query", headers=ada.auth),
    ]
    assert all(map(gateway.logged, replies))
    logs = gateway.stdout + gateway.stderr
    for secret in (ada.key[12:], ada.password, access[-20:], "in-the-query"):
        assert secret not in logs


def test_metrics_sum_over_workers_and_never_fall(gateway):
    ada = gateway.new_person()
    for number in range(20):
        headers = ada.auth if number % 4 else {}
        httpx.get(f"{gateway.url}/counted/{number}", headers=headers, trust_env=False, timeout=30)
    expected = {
        ("jaot_requests_total", "/counted", "200"): 15,
        ("jaot_requests_total", "/counted", "401"): 5,
        ("jaot_failures_total", "/counted", "token_missing"): 5,
        ("jaot_request_duration_seconds_count", "/counted"): 20,
        ("jaot_upstream_healthy_targets", "app"): 1,
        ("jaot_store_up",): 1,
        ("jaot_workers",): 2,
    }
    until(lambda: expected.items() <= samples(gateway).items())
    assert "/counted/1" not in gateway.ops("/metrics").text

    for worker in gateway.workers():
        worker.kill()
    until(lambda: len(gateway.events("replacing it")) == 2)
    until(lambda: expected.items() <= samples(gateway).items(), timeout=60)


def test_ops_paths_exist_on_the_ops_listener_alone(gateway):
    assert gateway.ops("/healthz").json() == {"status": "ok"}
    assert gateway.ops("/other").json()["error"] == "not_found"
    assert gateway.client.get("/metrics").status_code == 401


def test_the_log_can_be_text_or_off(new_gateway):
    gateway = new_gateway(log={"access": False}, ops=None)
    assert gateway.ops_url is None
    gateway.client.get("/unlogged")
    gateway.configure(log={"access": True, "format": "text"})
    gateway.process.send_signal(signal.SIGHUP)
    until(lambda: "INFO Reloaded" in gateway.stderr)
    gateway.client.get("/logged")
    (line,) = until(lambda: gateway.stdout.splitlines())
    assert line.split()[1:4] == ["401", "GET", "/logged"]
    assert "reason=token_missing" in line
