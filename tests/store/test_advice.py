"""What `check` and a start have to say of a store."""

import pytest

from jaot_gateway.errors import SetupError
from jaot_gateway.store import inspect_store
from tests.support.outside_store import config_for, opened
from tests.support.redis_server import VALKEY, RedisServer, system_redis
from tests.support.waiting import free_port

pytestmark = pytest.mark.gen_test


@pytest.fixture(params=["valkey", "redis"])
def server(request, tmp_path):
    binary = VALKEY if request.param == "valkey" else system_redis()
    with RedisServer(tmp_path, binary=binary) as server:
        yield server


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["maxmemory", "1gb", "maxmemory-policy", "allkeys-lru"], "can evict records"),
        (["maxmemory", "1gb", "maxmemory-policy", "volatile-ttl"], "can evict records"),
        (["maxmemory", "1gb", "maxmemory-policy", "noeviction"], None),
        (["maxmemory", "0", "maxmemory-policy", "allkeys-lru"], None),
        (["appendonly", "no"], "keeps nothing on disk"),
        (["appendonly", "no", "save", "3600 1"], "keeps only snapshots"),
    ],
)
async def test_settings_that_lose_records(server, options, expected):
    server.call("CONFIG", "SET", *options)
    warnings = await inspect_store(config_for(server.url))
    assert [expected in warning for warning in warnings] == ([True] if expected else [])


async def test_what_a_host_hides_is_not_taken_to_be_sound(server):
    server.call("CONFIG", "SET", "appendonly", "no")
    for command, expected in ("config", "may keep nothing on disk"), ("info", "forbids INFO"):
        server.call("ACL", "SETUSER", "default", f"-{command}")
        (warning,) = await inspect_store(config_for(server.url))
        assert expected in warning


async def test_too_few_replicas(server):
    (warning,) = await inspect_store(config_for(server.url, wait_for_replicas=1))
    assert "has 0 replica(s)" in warning


async def test_checking_writes_nothing(server):
    assert await inspect_store(config_for(server.url)) == []
    assert server.call("DBSIZE") == 0


async def test_a_store_out_of_reach_is_only_a_warning():
    (warning,) = await inspect_store(config_for(f"redis://127.0.0.1:{free_port()}"))
    assert "was not checked" in warning


@pytest.mark.parametrize(("marker", "cause"), [("2", "is newer"), ("mine", "did not write")])
async def test_another_format_is_refused_untouched(server, marker, cause):
    server.call("SET", "{jaot}:format", marker)
    with pytest.raises(SetupError, match=cause):
        await inspect_store(config_for(server.url))
    with pytest.raises(SetupError, match=cause):
        async with opened(server.url):
            pass
    assert (server.call("DBSIZE"), server.call("GET", "{jaot}:format")) == (1, marker)
