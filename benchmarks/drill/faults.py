"""The faults, one after another. Each returns once the fleet is over it."""

import asyncio
import math
from time import monotonic

from benchmarks.drill.rig import MAX_STALE
from tests.support.waiting import eventually

SETTLE = 2
REPLICATION_GAP = 1.5


async def _until(condition):
    """`condition` blocks, which must not hold up the load."""

    async def holds():
        await asyncio.sleep(0.1)
        return await asyncio.to_thread(condition)

    await eventually(holds, timeout=40)


def _all_ready(rig):
    return all(gateway.ops("/readyz").status_code == 200 for gateway in rig.gateways)


def _require(happened, fault):
    if not happened:
        raise RuntimeError(f"the drill failed to {fault}")


async def kill_worker(rig, callers, writer):
    gateway = rig.gateways[0]

    def client_ports(worker):
        connections = worker.net_connections("tcp")
        return {each.raddr.port for each in connections if each.raddr and each.laddr.port == port}

    port = gateway.port
    ports = await asyncio.to_thread(lambda: {w: client_ports(w) for w in gateway.workers()})
    busiest = max(ports, key=lambda worker: len(ports[worker]))
    callers.doomed_ports = ports[busiest]
    busiest.kill()
    await _until(lambda: gateway.events("replacing it") and len(gateway.workers()) == 2)
    await asyncio.sleep(SETTLE)
    callers.doomed_ports = set()


async def kill_backend(rig, callers, writer):
    rig.backends[0].kill()
    await asyncio.sleep(SETTLE)


async def silence_feed(rig, callers, writer):
    """New connections too, and for longer than `max_stale`, so that the bound is put to use."""
    relay = rig.store.relay
    writer.feed_down_since = monotonic()
    relay.silences_new_feeds = True
    _require(relay.silence_feeds(), "silence the feed")
    await asyncio.sleep(MAX_STALE + SETTLE)
    relay.silences_new_feeds = False
    await _until(lambda: _all_ready(rig))
    writer.feed_down_since = -math.inf


async def kill_primary(rig, callers, writer):
    """Its replicas are cut off first. On loopback they would otherwise never be behind."""
    old = rig.store.servers[0]
    _require(old is await asyncio.to_thread(lambda: rig.store.primary), "keep its first primary")
    _require(rig.store.relay.silence_replicas(), "cut off the replicas")
    await asyncio.sleep(REPLICATION_GAP)
    writer.feed_down_since = monotonic()
    old.kill()
    await _until(lambda: rig.store.primary is not old and _all_ready(rig))
    writer.feed_down_since = -math.inf
    written = len(writer.created)
    await _until(lambda: len(writer.created) > written + 10)


FAULTS = {
    "worker killed": kill_worker,
    "backend killed": kill_backend,
    "feed silenced": silence_feed,
    "primary killed": kill_primary,
}
