"""What only a Cluster does: spread keys, move slots, and promote without Sentinel."""

import itertools

import pytest
from redis.crc import key_slot

from jaot_gateway.errors import SetupError, StoreUnavailable
from jaot_gateway.model import Change
from jaot_gateway.store import inspect_store
from jaot_gateway.store.counters import Increment
from jaot_gateway.store.feed import EVERYTHING
from jaot_gateway.store.layout import Layout
from tests.support.gateway import ACTOR
from tests.support.outside_store import (
    add_key,
    config_for,
    following,
    is_revoked,
    once_available,
    opened,
)
from tests.support.redis_server import ClusterGroup
from tests.support.waiting import eventually

pytestmark = pytest.mark.gen_test

BATCH = [Increment(f"counter {n}", 1, 600_000) for n in range(60)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ClusterGroup(tmp_path_factory.mktemp("cluster"), node_timeout_ms=30000) as cluster:
        yield cluster


class Move:
    """Of one slot to another primary, a step at a time."""

    def __init__(self, cluster, key):
        self.slot = key_slot(key.encode())
        self.source = cluster.owner_of(key)
        self.target = next(server for server in cluster.servers if server is not self.source)
        self._servers = cluster.servers
        self._target_id = self.target.call("CLUSTER", "MYID")
        source_id = self.source.call("CLUSTER", "MYID")
        self.target.call("CLUSTER", "SETSLOT", self.slot, "IMPORTING", source_id)
        self.source.call("CLUSTER", "SETSLOT", self.slot, "MIGRATING", self._target_id)

    def carry(self, count):
        if keys := self.source.call("CLUSTER", "GETKEYSINSLOT", self.slot, count):
            self.source.call("MIGRATE", "127.0.0.1", self.target.port, "", 0, 10000, "KEYS", *keys)

    def finish(self):
        self.carry(10000)
        for server in dict.fromkeys([self.target, *self._servers]):
            server.call("CLUSTER", "SETSLOT", self.slot, "NODE", self._target_id)


async def test_records_share_a_slot_and_counters_spread(cluster):
    async with opened(cluster.url, namespace="spread") as store:
        await add_key(store)
        await store.counters.add(BATCH)
    assert all(server.call("KEYS", "spread:*") for server in cluster.servers)
    records = [key for server in cluster.servers for key in server.call("KEYS", "{spread}*")]
    assert len(records) > 10
    assert len({key_slot(key.encode()) for key in records}) == 1


async def test_a_counter_is_exact_while_its_slot_moves(cluster):
    totals = itertools.count(1)

    async def count(store):
        total = next(totals)
        assert [tally.total for tally in await store.counters.add(BATCH)] == [total] * len(BATCH)

    async with opened(cluster.url, namespace="counted") as store:
        await count(store)
        move = Move(cluster, Layout("counted").counter(BATCH[7].counter))
        await count(store)
        move.carry(1000)
        await count(store)
        move.finish()
        await count(store)
        await count(store)


async def test_records_are_unavailable_while_their_slot_moves_and_never_half_seen(cluster):
    async with opened(cluster.url, namespace="moved") as store, following(store) as heard:
        key = await add_key(store)
        move = Move(cluster, "{moved}")
        for count in 1, 5, 1000:
            move.carry(count)
            with pytest.raises(StoreUnavailable):
                await store.keys.find(key.key_hash)
        move.finish()
        await store.keys.revoke(ACTOR, key.id, None)
        assert await is_revoked(store, key)
        await eventually(lambda: EVERYTHING in heard)


async def test_every_primary_is_checked(cluster):
    for server in cluster.servers:
        server.call("CONFIG", "SET", "maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    warnings = await inspect_store(config_for(cluster.url))
    assert sorted(warning.split()[3] for warning in warnings) == sorted(
        server.address for server in cluster.servers
    )


async def test_a_node_taken_for_a_single_server_is_named(cluster):
    warnings = await inspect_store(config_for(cluster.primary.url))
    assert any("redis+cluster://" in warning for warning in warnings)
    elsewhere = next(server for server in cluster.servers if server is not cluster.primary)
    with pytest.raises(SetupError, match=r"use redis\+cluster://"):
        await inspect_store(config_for(elsewhere.url))


@pytest.mark.gen_test(timeout=120)
async def test_failovers_planned_and_not(tmp_path):
    with ClusterGroup(tmp_path, replicas=1, node_timeout_ms=2000) as cluster:
        first, second = cluster.primary, cluster.servers[3]
        # Its only seed is the server that will die.
        url = f"redis+cluster://{second.address}"
        async with (
            opened(url) as writer,
            opened(url) as store,
            following(store) as heard,
        ):

            async def assert_moves_to(primary, key):
                await eventually(lambda: primary.is_primary and EVERYTHING in heard, 40)
                await once_available(lambda: writer.keys.revoke(ACTOR, key.id, None))
                await eventually(lambda: Change("key", key.id, key.user_id) in heard)
                assert len(await once_available(lambda: writer.counters.add(BATCH))) == len(BATCH)

            keys = await add_key(writer), await add_key(writer)
            await writer.counters.add(BATCH)
            second.call("CLUSTER", "FAILOVER")
            await assert_moves_to(second, keys[0])

            second.await_replicas(1)
            heard.clear()
            second.kill()
            await assert_moves_to(first, keys[1])
