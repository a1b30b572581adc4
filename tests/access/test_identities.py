"""The identity cache and the watch on open calls, over a real store and its feed."""

import asyncio
import signal
import time
from dataclasses import replace

import pytest

from jaot_gateway.access.authenticators.api_key import ApiKeyAuthenticator
from jaot_gateway.access.identities import Identities
from jaot_gateway.access.open_calls import OpenCalls
from jaot_gateway.accounts.directory import UserChanges
from jaot_gateway.errors import Unauthorized
from tests.support.gateway import ACTOR
from tests.support.waiting import eventually

pytestmark = pytest.mark.gen_test


class Watched(ApiKeyAuthenticator):
    """Counts lookups, and can hold one back after the store has answered it."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.answered = self.confirmations = 0
        self.released = asyncio.Event()
        self.released.set()

    def recognizes(self, token):
        return True

    async def identify(self, token):
        try:
            return await super().identify(token)
        finally:
            self.answered += 1
            await self.released.wait()

    async def confirm(self, identity):
        self.confirmations += 1
        return await super().confirm(identity)


@pytest.fixture
def site(install, io_loop):
    """An Installation with a cache of three callers."""
    site = install(cache={"max_entries": 3, "max_stale": "3s"}, keys={"max_per_user": 0})
    site.lookups = Watched(site.store, site.config.keys)
    site.identities = Identities(site.store.feed, site.config.cache, {"api_key": site.lookups})
    following = io_loop.asyncio_loop.create_task(site.store.feed.follow())
    io_loop.run_sync(site.store.feed.connected)
    yield site
    following.cancel()
    io_loop.run_sync(lambda: asyncio.wait([following]))


async def settled(site):
    """Waits until the feed has repeated what this process already announced to itself."""
    heard = []
    site.store.feed.subscribe(heard.append)
    marker = await site.new_user(f"marker{time.monotonic_ns()}@example.com")
    await eventually(lambda: sum(change.id == marker.id for change in heard) == 2)


async def new_tokens(site, count):
    user = await site.new_user()
    issued = [await site.new_key(user) for _ in range(count)]
    await settled(site)
    return [each.secret.encode() for each in issued]


async def test_concurrent_misses_share_one_lookup(site):
    [token] = await new_tokens(site, 1)
    assert site.identities.known(token) is None
    found = await asyncio.gather(*(site.identities.identify(token) for _ in range(50)))
    assert site.lookups.answered == 1
    assert set(found) == {site.identities.known(token)}


async def test_one_caller_leaving_does_not_end_the_shared_lookup(site):
    [token] = await new_tokens(site, 1)
    site.lookups.released.clear()
    leaver, stayer = (asyncio.create_task(site.identities.identify(token)) for _ in range(2))
    await eventually(lambda: site.lookups.answered)
    leaver.cancel()
    site.lookups.released.set()
    assert (await stayer).user_email == "ada@example.com"


async def test_the_cache_is_bounded_and_keeps_those_in_use(site):
    busy, *others = await new_tokens(site, 6)
    await site.identities.identify(busy)
    for token in others:
        await site.identities.identify(token)
        assert site.identities.known(busy)
    assert site.identities.cached == 3


async def test_junk_evicts_nobody_and_a_repeat_costs_no_lookup(site):
    tokens = await new_tokens(site, 3)
    for token in tokens:
        await site.identities.identify(token)
    for number in range(100):
        with pytest.raises(Unauthorized):
            await site.identities.identify(b"ok_live_%d" % number)
    with pytest.raises(Unauthorized, match="Invalid or expired API key"):
        site.identities.known(b"ok_live_99")
    assert all(map(site.identities.known, tokens))


@pytest.mark.parametrize("caller_stays", [True, False])
async def test_a_lookup_that_began_before_a_revocation_is_not_believed(site, caller_stays):
    issued = await site.new_key(await site.new_user())
    token = issued.secret.encode()
    await settled(site)
    site.lookups.released.clear()
    asking = asyncio.create_task(site.identities.identify(token))
    await eventually(lambda: site.lookups.answered)
    await site.store.keys.revoke(ACTOR, issued.key.id, None)
    await settled(site)
    if not caller_stays:  # then no second lookup corrects what the first one leaves behind
        asking.cancel()
    site.lookups.released.set()
    with pytest.raises(Unauthorized if caller_stays else asyncio.CancelledError):
        await asking
    await settled(site)
    assert site.identities.cached == 0


async def test_a_refusal_that_predates_a_change_is_not_given_to_a_later_caller(site):
    user = await site.new_user(is_active=False)
    token = (await site.new_key(user)).secret.encode()
    await settled(site)
    site.lookups.released.clear()
    early = asyncio.create_task(site.identities.identify(token))
    await eventually(lambda: site.lookups.answered)
    await site.directory.update_user(ACTOR, user.id, UserChanges(is_active=True))
    late = asyncio.create_task(site.identities.identify(token))
    await settled(site)
    site.lookups.released.set()
    refused, admitted = await asyncio.gather(early, late, return_exceptions=True)
    assert (refused.reason, admitted.user_id) == ("account_disabled", user.id)


async def test_a_cached_key_expires_by_the_clock_alone(site):
    issued = await site.new_key(await site.new_user())
    token = issued.secret.encode()
    successor = replace(issued.key, id="key_2", key_hash="2", created_at=time.time())
    await site.store.keys.rotate(ACTOR, issued.key.id, successor, overlap=2, cap=0)
    await settled(site)
    ends_at = (await site.identities.identify(token)).expires_at
    await eventually(lambda: site.identities.known(token) is None)
    assert time.time() >= ends_at
    with pytest.raises(Unauthorized) as refused:
        await site.identities.identify(token)
    assert refused.value.reason == "key_expired"


class Stream:
    """As much of a Call as the watch touches when it ends one."""

    def __init__(self, identity):
        self.identity = identity
        self.status = None

    def fail(self, error):
        self.status = error.status


async def test_a_silent_store_ends_all_streams_without_a_timeout_for_each(site, plain_redis):
    streams = [Stream(await site.identities.identify(each)) for each in await new_tokens(site, 40)]
    open_calls = OpenCalls(site.store.feed, site.identities)
    open_calls.calls.update(streams)
    watching = asyncio.create_task(open_calls.watch())
    plain_redis.process.send_signal(signal.SIGSTOP)
    try:
        await eventually(lambda: all(stream.status == 503 for stream in streams))
    finally:
        plain_redis.process.send_signal(signal.SIGCONT)
        watching.cancel()
        await asyncio.wait([watching])
    assert site.lookups.confirmations < len(streams)
