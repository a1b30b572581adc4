"""The no-widening rule, the cap, and finding keys, on a real store."""

import asyncio
import itertools
import time
from dataclasses import replace

import pytest

from jaot_gateway.accounts.keys import NewKey
from jaot_gateway.accounts.views import KeyView
from jaot_gateway.errors import Conflict, Forbidden
from jaot_gateway.model import Paging
from tests.support.accounts import identity_of
from tests.support.gateway import ACTOR
from tests.support.waiting import eventually

pytestmark = pytest.mark.gen_test

POWERS = list(itertools.product(["live", "test"], [[], ["a"], ["b"], ["a", "b"]]))


def reach(environment, scopes):
    """All that a key can do. A live key may make a test one, and an unscoped key has any scope."""
    return set(itertools.product({environment, "test"}, scopes or "abc"))


async def is_allowed(work):
    try:
        await work
    except Forbidden:
        return False
    return True


async def test_a_key_makes_and_rotates_exactly_the_keys_within_its_reach(install):
    site = install(keys={"max_per_user": 0})
    ada = await site.new_user()
    for own, (environment, scopes) in itertools.product(POWERS, POWERS):
        caller = identity_of(user_id=ada.id, environment=own[0], scopes=frozenset(own[1]) or None)
        wanted = NewKey(environment=environment, scopes=scopes)
        old = await site.keys.create(ACTOR, ada.id, wanted)
        within = reach(environment, scopes) <= reach(*own)
        assert await is_allowed(site.keys.create(ACTOR, ada.id, wanted, caller)) == within
        assert await is_allowed(site.keys.rotate(ACTOR, caller, old.key.id, 0)) == within
        assert (await site.store.keys.get(old.key.id, None)).is_active != within


async def test_the_cap_holds_under_a_race_and_counts_active_keys_only(install):
    site = install(keys={"max_per_user": 3})
    ada = await site.new_user()
    outcomes = await asyncio.gather(*(site.new_key(ada) for _ in range(9)), return_exceptions=True)
    made = [each for each in outcomes if not isinstance(each, Conflict)]
    assert len(made) == 3
    await site.store.keys.revoke(ACTOR, made[0].key.id, ada.id)
    assert (await site.new_key(ada)).key.is_active


async def test_a_user_at_the_cap_may_rotate_but_overlaps_are_bounded(install):
    site = install(keys={"max_per_user": 1})
    ada = await site.new_user()
    caller, first = identity_of(user_id=ada.id), await site.new_key(ada)
    second = await site.keys.rotate(ACTOR, caller, first.key.id, 60)
    with pytest.raises(Conflict, match="overlap"):
        await site.keys.rotate(ACTOR, caller, second.key.id, 60)
    assert (await site.keys.rotate(ACTOR, caller, second.key.id, 0)).key.is_active


async def copies(site, issued, count, **fields):
    keys = [
        replace(issued.key, id=f"key_{n}", key_hash=f"{n}", key_prefix="ok_live_", **fields)
        for n in range(count)
    ]
    for key in keys:
        await site.store.keys.create(ACTOR, replace(key, created_at=round(time.time(), 3)), cap=0)
    return keys


async def test_a_key_that_expires_in_the_year_9999_can_be_shown_and_rotated(install):
    site = install()
    ada = await site.new_user()
    await copies(site, await site.new_key(ada), 1, expires_at=253402300799.999)
    old = await site.store.keys.get("key_0", None)
    assert KeyView.of(old).expires_at == "9999-12-31T23:59:59Z"
    new = await site.keys.rotate(ACTOR, identity_of(user_id=ada.id), old.id, 0)
    assert new.key.expires_at - new.key.created_at == pytest.approx(36500 * 86400)


async def test_an_old_key_is_found_behind_thousands_of_newer_ones(install):
    site = install()
    ada = await site.new_user()
    old = await site.new_key(ada)
    await copies(site, old, 2100, revoked=True)

    async def found(user_id=None, **filters):
        page = await site.store.keys.page(Paging(), user_id, **filters)
        return [owned.key.id for owned in page.items]

    assert await found(ada.id, is_active=True) == await found(is_active=True) == [old.key.id]
    assert await found(search=old.key.id) == await found(search=old.key.key_prefix) == [old.key.id]
    assert (await site.store.keys.page(Paging(), None, is_active=False)).total == 2100


async def test_keys_leave_the_active_list_as_they_expire(install):
    site = install()
    lasting = await site.new_key(await site.new_user())
    ends_at = round(time.time() + 2, 3)
    await copies(site, lasting, 600, expires_at=ends_at)
    await eventually(lambda: time.time() > ends_at)
    active = await site.store.keys.page(Paging(), None, is_active=True)
    assert [owned.key.id for owned in active.items] == [lasting.key.id]
    assert (await site.store.keys.page(Paging(), None, is_active=False)).total == 600
