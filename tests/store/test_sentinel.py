"""Failovers under Sentinel."""

import logging

import pytest

from jaot_gateway.model import Change
from jaot_gateway.store.feed import EVERYTHING
from tests.support.gateway import ACTOR
from tests.support.outside_store import add_key, following, is_revoked, once_available, opened
from tests.support.redis_server import PRIMARY_NAME, RedisServer, SentinelGroup, system_redis
from tests.support.waiting import eventually, free_port

pytestmark = pytest.mark.gen_test


async def assert_both_use(primary, writer, heard, key):
    await once_available(lambda: writer.keys.revoke(ACTOR, key.id, None))
    assert '"revoked":true' in primary.call("GET", f"{{jaot}}:v1:key:{key.key_hash}")
    await eventually(lambda: EVERYTHING in heard)
    later = await add_key(writer)
    await eventually(lambda: Change("key", later.id, later.user_id) in heard)


@pytest.mark.parametrize("fault", ["killed", "frozen"])
async def test_a_failed_primary_is_left_for_its_replica(tmp_path, fault):
    with SentinelGroup(tmp_path, binary=system_redis(), down_after_ms=2000) as group:
        old, new = group.servers
        async with (
            opened(group.url, timeout="2s") as writer,
            opened(group.url) as store,
            following(store) as heard,
        ):
            key = await once_available(lambda: add_key(writer))
            old.await_replicas(1)
            with old.frozen():
                if fault == "killed":
                    old.kill()
                await assert_both_use(new, writer, heard, key)


async def test_a_promotion_is_noticed_though_the_old_primary_still_answers(tmp_path):
    with SentinelGroup(tmp_path / "group", down_after_ms=30000) as group:
        old, new = group.servers
        old.call("ACL", "SETUSER", "default", "-replicaof", "-slaveof", "-client|kill")
        # Listed first, and never told of the failover.
        monitor = f"sentinel monitor {PRIMARY_NAME} 127.0.0.1 {group.relay.port} 2\n"
        muted = f"sentinel auth-user {PRIMARY_NAME} nobody\nsentinel auth-pass {PRIMARY_NAME} x\n"
        for server in group.servers:
            server.call("ACL", "SETUSER", "nobody", "on", ">x", "+ping")
        with RedisServer(tmp_path / "stale", sentinel=monitor + muted) as stale:
            url = group.url.replace("//", f"//{stale.address},")
            async with opened(url) as store, following(store) as heard:
                key = await add_key(store)
                old.await_replicas(1)
                heard.clear()
                group.sentinels[0].call("SENTINEL", "FAILOVER", PRIMARY_NAME)
                await eventually(lambda: EVERYTHING in heard and group.primary is new)
                async with opened(new.url) as writer:
                    await assert_both_use(new, writer, heard, key)
                assert await is_revoked(store, key)
                assert old.is_primary
                named = stale.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", PRIMARY_NAME)
                assert int(named[1]) == group.relay.port


async def test_dead_and_silent_sentinels_stop_nothing(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    with SentinelGroup(tmp_path, sentinels=2, down_after_ms=30000) as group:
        silent, last = group.sentinels
        url = group.url.replace("//", f"//127.0.0.1:{free_port()},")
        with silent.frozen():
            async with opened(url, timeout="2s") as store, following(store):
                last.kill()
                await eventually(lambda: "No Sentinel answers" in caplog.text)
                assert not await is_revoked(store, await add_key(store))
                await eventually(lambda: store.feed.is_trusted(max_stale=0))
