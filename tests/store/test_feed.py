"""Whatever the feed can't be sure to have seen, it must announce as everything having changed."""

import pytest

from jaot_gateway.model import Change
from jaot_gateway.store.counters import Increment
from jaot_gateway.store.feed import EVERYTHING
from tests.support.gateway import ACTOR
from tests.support.outside_store import add_key, following, opened
from tests.support.redis_server import VALKEY, RedisServer, system_redis
from tests.support.store_relay import Relay
from tests.support.waiting import eventually, free_port

pytestmark = pytest.mark.gen_test

FEED = "{jaot}:v1:feed"


@pytest.fixture(params=["valkey", "redis"])
def server(request, tmp_path):
    binary = VALKEY if request.param == "valkey" else system_redis()
    with RedisServer(tmp_path, binary=binary) as server:
        yield server


@pytest.fixture
def relay(server):
    with Relay(server.port) as relay:
        yield relay


async def cut_off(store, relay):
    relay.silences_new_feeds = True
    relay.silence_feeds()
    await eventually(lambda: not store.feed.is_live)


async def revocation(store):
    key = await add_key(store)
    await store.keys.revoke(ACTOR, key.id, None)
    return Change("key", key.id, key.user_id)


async def test_a_silent_connection_is_noticed_and_resumed_with_nothing_missed(server, relay):
    async with opened(server.url) as writer, opened(relay.url) as store, following(store) as heard:
        await cut_off(store, relay)
        assert not store.feed.is_trusted(max_stale=0)
        assert store.feed.is_trusted(max_stale=600)
        change = await revocation(writer)
        assert heard == []
        relay.silences_new_feeds = False
        await eventually(lambda: change in heard and store.feed.is_trusted(max_stale=0))
        assert EVERYTHING not in heard


async def test_a_backlog_is_read_in_full_before_the_feed_is_trusted(server, relay):
    flood = "for n = 1, 2500 do redis.call('XADD', KEYS[1], '*', unpack(ARGV)) end"
    async with opened(relay.url) as store, following(store) as heard:
        await cut_off(store, relay)
        server.call("EVAL", flood, 1, FEED, "kind", "key", "id", "k", "user_id", "u")
        trusted = []
        store.feed.subscribe(lambda _: trusted.append(store.feed.is_trusted(max_stale=0)))
        relay.silences_new_feeds = False
        await eventually(lambda: store.feed.is_live)
        assert heard == [Change("key", "k", "u")] * 2500
        assert not any(trusted)


async def test_entries_trimmed_unread_are_a_gap(server, relay):
    async with opened(server.url) as writer, opened(relay.url) as store, following(store) as heard:
        await cut_off(store, relay)
        missed = await revocation(writer)
        await add_key(writer)
        server.call("XTRIM", FEED, "MAXLEN", 1)
        relay.silences_new_feeds = False
        await eventually(lambda: EVERYTHING in heard)
        assert missed not in heard


async def test_an_emptied_store_is_a_gap_and_is_followed_afresh(server):
    async with opened(server.url) as writer, opened(server.url) as store, following(store) as heard:
        server.call("FLUSHALL")
        await eventually(lambda: EVERYTHING in heard)
        assert server.call("GET", "{jaot}:format") == "1"
        change = await revocation(writer)
        await eventually(lambda: change in heard)


async def test_a_restart_is_a_gap_even_with_the_feed_intact(server):
    async with opened(server.url) as writer, opened(server.url) as store, following(store) as heard:
        server.kill()
        await eventually(lambda: not store.feed.is_live)
        server.start()
        await eventually(lambda: EVERYTHING in heard)
        change = await revocation(writer)  # on a pooled connection that died, with no script cached
        await eventually(lambda: change in heard)


async def test_a_server_that_becomes_a_replica_is_not_believed(server):
    async with opened(server.url) as store, following(store):
        server.call("REPLICAOF", "127.0.0.1", free_port())
        await eventually(lambda: not store.feed.is_live)
        server.call("REPLICAOF", "NO", "ONE")
        await eventually(lambda: store.feed.is_live)


async def test_it_works_where_a_host_forbids_admin_commands(server):
    rules = "~{jaot}:*", "~jaot:*", "+@all", "-@dangerous", "-@admin"
    server.call("ACL", "SETUSER", "app", "on", ">pw", *rules)
    url = server.url.replace("//", "//app:pw@")
    async with opened(url) as writer, opened(url) as store, following(store) as heard:
        change = await revocation(writer)
        await eventually(lambda: change in heard)
        assert await writer.counters.add([Increment("counter", 1, 1000)]) == [(1, 1000)]
        server.call("CLIENT", "KILL", "USER", "app")
        await eventually(lambda: EVERYTHING in heard)  # it can't tell that this is the same server
