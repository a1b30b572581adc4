"""The product's main job: a key or a login in, an identity out."""

import pytest

from tests.support.gateway import bearer


@pytest.fixture(scope="module")
def gateway(shared_gateway):
    return shared_gateway()


def test_a_key_reaches_the_backend_as_its_user(gateway):
    ada = gateway.new_person()
    reply = gateway.client.post("/solve?x=1", headers=ada.auth, content=b"problem")
    seen = reply.json()
    assert (seen["method"], seen["target"], seen["body"]) == ("POST", "/solve?x=1", "problem")
    assert seen["headers"]["x-jaot-user-id"] == ada.id
    assert seen["headers"]["x-jaot-key-id"] == ada.key_id
    assert "authorization" not in seen["headers"]
    assert gateway.logged(reply)["user_id"] == ada.id


def test_a_login_reaches_the_backend_as_its_user(gateway):
    ada = gateway.new_person()
    seen = gateway.client.get("/", headers=bearer(gateway.log_in(ada)["access_token"])).json()
    assert seen["headers"]["x-jaot-user-email"] == ada.email
    assert seen["headers"]["x-jaot-auth-method"] == "jwt"


def test_a_stranger_does_not(gateway, echo):
    reply = gateway.client.get("/never")
    assert reply.status_code == 401
    assert all(seen["target"] != "/never" for seen in echo.seen)
