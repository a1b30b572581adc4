"""What config/nginx.conf and config/Caddyfile keep from a backend, beside identity headers."""

import httpx
import pytest

from tests.support.edges import running_edge


@pytest.fixture(scope="module")
def http():
    return "llhttp"


@pytest.fixture(scope="module")
def gateway(shared_gateway):
    return shared_gateway(routes=[{"path": "/", "upstream": "app", "auth": "none"}])


@pytest.mark.parametrize("program", ["nginx", "caddy"])
def test_no_other_upgrade_or_spelling_of_a_path_header_passes(program, gateway, echo, tmp_path):
    names = ["X_Original_URL", "X-Original_URL", "X_Rewrite_URL", "X_Forwarded_Host"]
    names += [f"X{mark}Original-URL" for mark in "!#$%&'*+.^`|~"]
    names += ["X-Rewrite.URL", "X.Forwarded.Uri"]
    headers = {"Connection": "Upgrade", "Upgrade": "h2c"} | dict.fromkeys(names, "forged")
    with running_edge(program, tmp_path, gateway.port, echo.server_port) as port:
        reply = httpx.get(f"http://127.0.0.1:{port}/", headers=headers, trust_env=False, timeout=30)
    assert "upgrade" not in reply.json()["headers"]
    assert "forged" not in reply.text
