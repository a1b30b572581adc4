import time
from dataclasses import replace

import jwt
import pytest
from joserfc.jwk import OKPKey

from jaot_gateway.accounts.assertions import Asserter
from jaot_gateway.config import Config
from jaot_gateway.model import Identity
from tests.support.gateway import SECRET

ADA = Identity(
    user_id="usr_1",
    user_email="ada@example.com",
    user_name="Ada",
    organization_id="org_1",
    organization_name="Acme",
    user_is_admin=True,
    method="api_key",
    key_id="key_1",
    environment="live",
)


@pytest.fixture
def clock(monkeypatch):
    now = [1_800_000_000.5]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


def new_asserter(**sections):
    routing = {
        "upstreams": {"app": {"targets": "9000"}},
        "routes": {"path": "/", "upstream": "app"},
    }
    return Asserter(Config(**routing, **sections), [SECRET])


def claims(assertion):
    return jwt.decode(assertion, options={"verify_signature": False})


def test_a_secret_yields_the_same_key_in_every_release():
    [key] = new_asserter().public_keys
    assert key["x"] == "QpesV0c9tetL4mTIiog41nVaNBYSE6vdXO1Lp62h3f0"  # as openssl derives it
    assert key["kid"] == OKPKey.import_key(key).thumbprint()
    assert key.keys() == {"kty", "crv", "x", "kid", "alg", "use"}


def test_one_signature_serves_for_half_its_life(clock):
    asserter = new_asserter(assertions={"ttl": "20s"})
    first = asserter.assertion(ADA, "app")
    assert claims(first)["exp"] - claims(first)["iat"] == 20
    clock[0] += 9
    assert asserter.assertion(replace(ADA), "app") is first
    clock[0] += 2
    assert claims(asserter.assertion(ADA, "app"))["exp"] == claims(first)["exp"] + 11


@pytest.mark.parametrize(
    "change",
    [
        {"user_id": "usr_2"},
        {"user_email": "b@example.com"},
        {"user_name": "Adb"},
        {"organization_id": "org_2"},
        {"organization_name": "Acne"},
        {"user_is_admin": False},
        {"method": "jwt"},
        {"key_id": "key_2"},
        {"environment": "test"},
        {"scopes": frozenset(["admin"])},
    ],
    ids=lambda change: next(iter(change)),
)
def test_any_change_to_the_identity_gets_a_new_one(clock, change):
    asserter = new_asserter()
    assert asserter.assertion(ADA, "app") != asserter.assertion(replace(ADA, **change), "app")


def test_no_scopes_is_told_apart_from_unscoped():
    asserter = new_asserter()
    assert "scope" not in claims(asserter.assertion(ADA, "app"))
    outsider = claims(
        asserter.assertion(replace(ADA, method="external", scopes=frozenset()), "app")
    )
    assert (outsider["scope"], outsider["admin"]) == ("", False)


def test_the_cache_is_bounded(clock):
    asserter = new_asserter()
    first = asserter.assertion(ADA, "app")
    for number in range(30):
        asserter.assertion(replace(ADA, user_name=str(number) + "x" * 100_000), "app")
    assert asserter.assertion(ADA, "app") is not first
