"""/_gateway/verify, asked directly and compared with the proxy."""

import json
from http.client import HTTPConnection
from itertools import product

import jwt
import pytest

from tests.support.gateway import bearer

VERIFY = "/_gateway/verify"


@pytest.fixture(scope="module")
def gateway(shared_gateway, echo):
    backend = {"targets": [echo.url]}
    renamed = {"X-Jaot-User-Email": "Remote-User"}
    limit = {"limit": 2, "window": "1h"}
    return shared_gateway(
        server={"trusted_proxies": ["127.0.0.1"]},
        cors={"origins": ["https://app.example.com"]},
        upstreams={"signed": backend | {"assertion": True, "identity_headers": renamed}},
        routes=[
            {"path": "/api", "upstream": "app"},
            {"path": "/open", "upstream": "app", "auth": "none"},
            {"path": "/open", "upstream": "app", "auth": "admin", "host": "staff.example.com"},
            {"path": "/open/secret", "upstream": "app", "scopes": ["secrets"]},
            {"path": "/open/notes", "upstream": "app", "methods": ["DELETE"], "auth": "admin"},
            {"path": "/maybe", "upstream": "app", "auth": "optional"},
            {"path": "/live", "upstream": "app", "test_keys": "refuse", "methods": ["GET"]},
            {"path": "/diverted", "upstream": "app", "test_keys": "signed"},
            {"path": "/signed", "upstream": "signed"},
            {"path": "/limited", "upstream": "app", "rate_limit": limit},
            {"path": "/by-address", "upstream": "app", "auth": "none", "rate_limit": limit},
        ],
    )


@pytest.fixture(scope="module")
def ada(gateway):
    return gateway.new_person(name="Jörn 李")


def about(uri, method="GET", host="example.com"):
    return {"X-Forwarded-Method": method, "X-Forwarded-Uri": uri, "X-Forwarded-Host": host}


def ask(gateway, uri, headers=None):
    return gateway.client.get(VERIFY, headers=about(uri) | (headers or {}))


def identity_in(headers):
    return {name.lower(): value for name, value in headers.items() if "jaot" in name.lower()}


def proxied(gateway, method, target, headers):
    """Not by httpx, which would tidy the target."""
    connection = HTTPConnection("127.0.0.1", gateway.port, timeout=30)
    try:
        connection.request(method, target, headers=headers)
        reply = connection.getresponse()
        return reply.status, json.load(reply)
    finally:
        connection.close()


def test_the_verdict_is_the_proxys_decision(gateway, ada):
    callers = [
        {},
        {"Authorization": "Basic eDp5"},
        bearer("ok_live_" + "0" * 64),
        ada.auth,
        ada.auth | {"X-HTTP-Method-Override": "DELETE"},
        bearer(gateway.log_in(ada)["access_token"]),
        gateway.new_person(admin=True).auth,
        gateway.new_person(admin=True, scopes=["other"]).auth,
        gateway.new_person(environment="test").auth,
    ]
    targets = ["/api/x?y=/open", "/open", "/open/secret", "/open//SECRET;x", "/open/%73ecret"]
    targets += ["/open/%2e%2e/api", "/open/notes", "/maybe", "/live", "/nowhere", "/open#x"]
    targets += ["/api/v2/admin/reports", "/api/v2/%41dmin/users", "http://elsewhere/open"]
    requests = [*product(["GET", "DELETE"], targets, ["example.com"])]
    requests += [("GET", "/open", "STAFF.example.com:8443"), ("CONNECT", "/open", "example.com")]
    statuses = set()
    for caller, (method, target, host) in product(callers, requests):
        status, body = proxied(gateway, method, target, caller | {"Host": host})
        verdict = gateway.client.get(VERIFY, headers=caller | about(target, method, host))
        assert verdict.status_code == status, (caller, method, target, host)
        if status == 200:
            assert identity_in(verdict.headers) == identity_in(body["headers"])
        else:
            assert verdict.json() == body
            assert identity_in(verdict.headers) == {"x-jaot-refusal": verdict.text}
        statuses.add(status)
    assert statuses == {200, 400, 401, 403, 404, 405}


@pytest.mark.parametrize("method", ["GET", "HEAD", "POST", "OPTIONS", "PROPFIND"])
def test_it_can_be_asked_by_any_method(gateway, ada, method):
    assert gateway.client.request(method, VERIFY, headers=about("/api")).status_code == 401
    approval = gateway.client.request(method, VERIFY, headers=about("/api") | ada.auth)
    assert (approval.status_code, approval.headers["X-Jaot-User-Id"]) == (200, ada.id)


@pytest.mark.parametrize("name", about("/open"))
def test_a_missing_empty_repeated_or_malformed_description_fails_closed(gateway, name):
    good = about("/open")
    others = [pair for pair in good.items() if pair[0] != name]
    for values in ([], [""], [good[name]] * 2, [good[name], ""], ["", good[name]], ['a" b']):
        reply = gateway.client.get(VERIFY, headers=others + [(name, each) for each in values])
        assert reply.status_code == 400, values
        assert name in reply.json()["message"]


def test_a_preflight_is_judged_like_any_request(gateway):
    preflight = {"Origin": "https://app.example.com", "Access-Control-Request-Method": "GET"}
    for method in ("GET", "OPTIONS"):
        reply = gateway.client.request(method, VERIFY, headers=preflight | about("/api", "OPTIONS"))
        assert reply.status_code == 401


def test_the_gateways_public_endpoints_open_nothing_on_a_backend(gateway, ada):
    assert ask(gateway, "/api/v2/auth/login").status_code == 401
    assert ask(gateway, VERIFY, ada.auth).status_code == 404
    assert ask(gateway, "/api/v2/admin/users", ada.auth).status_code == 403


def test_a_test_key_that_would_be_diverted_is_refused(gateway, ada):
    assert ask(gateway, "/diverted", ada.auth).status_code == 200
    reply = ask(gateway, "/diverted", gateway.new_person(environment="test").auth)
    assert (reply.status_code, gateway.logged(reply)["reason"]) == (403, "test_key_diverted")


def test_a_quota_is_shared_with_the_proxy(gateway, ada):
    assert gateway.client.get("/limited", headers=ada.auth).status_code == 200
    assert ask(gateway, "/limited", ada.auth).headers["RateLimit-Remaining"] == "0"
    refusal = ask(gateway, "/limited", ada.auth)
    assert (refusal.status_code, refusal.headers["RateLimit-Limit"]) == (429, "2")
    assert int(refusal.headers["Retry-After"]) > 0


def test_anonymous_callers_are_counted_by_their_own_address(gateway):
    clients = ["192.0.2.1"] * 3 + ["192.0.2.2"]
    replies = [ask(gateway, "/by-address", {"X-Forwarded-For": each}) for each in clients]
    assert [reply.status_code for reply in replies] == [200, 200, 429, 200]


def test_the_upstreams_names_and_assertion_are_in_the_verdict(gateway, ada):
    headers = ask(gateway, "/signed", ada.auth).headers
    assert (headers["Remote-User"], headers.get("X-Jaot-User-Email")) == (ada.email, None)
    key = jwt.PyJWK(gateway.client.get("/_gateway/jwks.json").json()["keys"][0])
    claims = jwt.decode(headers["X-Jaot-Assertion"], key, ["EdDSA"], audience="signed")
    assert claims["sub"] == ada.id


def test_the_log_shows_the_judged_request_its_user_and_the_reason(gateway, ada):
    reply = gateway.client.get(VERIFY, headers=about("/open/notes?q=1", "DELETE") | ada.auth)
    line = gateway.logged(reply)
    assert (line["method"], line["path"], line["route"]) == ("DELETE", "/open/notes", VERIFY)
    assert (line["status"], line["user_id"], line["reason"]) == (403, ada.id, "not_admin")
    assert gateway.logged(ask(gateway, "/api", ada.auth))["key_id"] == ada.key_id


def test_it_can_be_switched_off(gateway):
    gateway.reload(endpoints={"verify": False})
    assert ask(gateway, "/open").status_code == 404
    gateway.reload(endpoints=None)
    assert ask(gateway, "/open").status_code == 200
