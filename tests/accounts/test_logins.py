"""Refresh generations and the login throttle, on a real store."""

import asyncio

import bcrypt
import pytest

from jaot_gateway.accounts import logins
from jaot_gateway.accounts.directory import UserChanges
from jaot_gateway.errors import GatewayError
from jaot_gateway.model import Paging
from tests.support.gateway import ACTOR, PASSWORD
from tests.support.waiting import eventually

pytestmark = pytest.mark.gen_test

HOME, ELSEWHERE = "192.0.2.1", "198.51.100.1"
LIMITS = {"per_account_and_address": 4, "per_account": 6, "per_address": 8}


@pytest.fixture
def site(install, io_loop):
    site = install(logins=LIMITS)
    site.ada = io_loop.run_sync(lambda: site.new_user(password=PASSWORD))
    return site


@pytest.fixture
def pass_the_grace(monkeypatch):
    return lambda: monkeypatch.setattr(logins, "REFRESH_GRACE", 0)


async def outcome(work):
    try:
        await work
    except GatewayError as error:
        return error.reason
    return "ok"


def log_in(site, password=PASSWORD, address=HOME, email="ada@example.com"):
    return site.logins.log_in(email, password, address, "")


async def guess(site, times, **how):
    return [await outcome(log_in(site, "wrong", **how)) for _ in range(times)]


async def refresh(site, token):
    return (await site.logins.refresh(token, HOME)).refresh_token


async def test_a_client_may_keep_its_first_token_or_lose_any_reply(site, pass_the_grace):
    pass_the_grace()
    first = (await log_in(site)).refresh_token
    replies = [await refresh(site, first) for _ in range(5)]
    assert await outcome(refresh(site, replies[0])) == "ok"
    assert await outcome(refresh(site, replies[-1])) == "ok"


async def test_an_older_token_works_within_the_grace_however_many_followed(site):
    first = token = (await log_in(site)).refresh_token
    for _ in range(40):
        token = await refresh(site, token)
    assert await outcome(refresh(site, first)) == "ok"


async def test_a_slow_tab_is_brought_up_to_the_newest_generation(site, pass_the_grace):
    first = (await log_in(site)).refresh_token
    await refresh(site, await refresh(site, await refresh(site, first)))
    slow_tab = await refresh(site, first)
    pass_the_grace()
    assert await outcome(refresh(site, slow_tab)) == "ok"


async def test_reuse_after_the_grace_ends_that_login_alone(site, pass_the_grace):
    other, first = (await log_in(site)).refresh_token, (await log_in(site)).refresh_token
    newest = await refresh(site, await refresh(site, first))
    pass_the_grace()
    assert await outcome(refresh(site, first)) == "refresh_token_reused"
    assert await outcome(refresh(site, newest)) == "login_ended"
    assert await outcome(refresh(site, other)) == "ok"
    entry = (await site.store.audit.page(Paging(), "change")).items[0]
    assert (entry.action, entry.target_id) == ("login.token_reused", site.ada.id)
    assert entry.actor.address == HOME


async def test_refreshing_does_not_lengthen_a_login(install):
    site = install(tokens={"refresh_ttl": "4s"})
    await site.new_user(password=PASSWORD)
    pair = await log_in(site)
    assert pair.expires_in <= 4
    renewed = await site.logins.refresh(pair.refresh_token, HOME)
    assert renewed.session_ends_at == pair.session_ends_at

    async def has_ended():
        return await outcome(refresh(site, renewed.refresh_token)) == "login_ended"

    await eventually(has_ended)


@pytest.mark.parametrize("email", ["ada@example.com", "nobody@example.com"])
async def test_guessing_is_throttled_alike_whether_or_not_the_account_exists(site, email):
    assert await guess(site, 5, email=email) == ["login_failed"] * 4 + ["login_throttled"]
    assert await outcome(log_in(site, email=f" {email.upper()} ")) == "login_throttled"


async def test_strangers_get_two_tries_each_and_cannot_lock_the_owner_out(site):
    for number in range(2):
        await guess(site, 4, address=f"203.0.113.{number}")
    assert await guess(site, 3, address=ELSEWHERE) == ["login_failed"] * 2 + ["login_throttled"]
    assert await guess(site, 1) == ["login_failed"]  # the owner's own slip
    assert await outcome(log_in(site)) == "ok"


async def test_one_address_cannot_try_many_accounts(site):
    for number in range(8):
        await guess(site, 1, email=f"user{number}@example.com", address=ELSEWHERE)
    assert await outcome(log_in(site, address=ELSEWHERE)) == "login_throttled"
    assert await outcome(log_in(site)) == "ok"


async def test_guesses_sent_at_once_get_no_more_answers(site):
    outcomes = await asyncio.gather(*(outcome(log_in(site, "wrong")) for _ in range(10)))
    assert outcomes.count("login_failed") == 4


async def test_right_passwords_use_no_allowance_and_restore_it(site):
    await guess(site, 3)
    assert await asyncio.gather(*(outcome(log_in(site)) for _ in range(6))) == ["ok"] * 6
    assert await guess(site, 2) == ["login_failed"] * 2


async def test_the_throttle_lifts_after_its_window(install):
    site = install(logins={"per_account_and_address": 1, "window": "2s"})
    await site.new_user(password=PASSWORD)
    assert await guess(site, 2) == ["login_failed", "login_throttled"]

    async def is_let_in():
        return await outcome(log_in(site)) == "ok"

    await eventually(is_let_in)


@pytest.mark.parametrize(
    ("address", "network"),
    [
        ("192.0.2.1", "192.0.2.1"),
        ("::ffff:192.0.2.1", "192.0.2.1"),
        ("2001:db8:0:1:aaaa::1", "2001:db8:0:1::/64"),
        ("fe80::1%eth0", "fe80::/64"),
    ],
)
async def test_an_ipv6_client_is_counted_by_its_network(address, network):
    assert logins.network_of(address) == network


async def test_a_password_changed_while_it_is_being_checked_starts_no_login(site, monkeypatch):
    verify = site.passwords.verify

    async def overtaken(*arguments):
        await site.directory.update_user(ACTOR, site.ada.id, UserChanges(password="another one"))
        return await verify(*arguments)

    monkeypatch.setattr(site.passwords, "verify", overtaken)
    assert await outcome(log_in(site)) == "login_failed"


async def test_logins_that_race_the_upgrade_of_a_bcrypt_hash_all_pass(site):
    imported = bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4)).decode()
    await site.store.users.update(ACTOR, site.ada.id, {"password_hash": imported})
    assert await asyncio.gather(*(outcome(log_in(site)) for _ in range(3))) == ["ok"] * 3
    account = await site.directory.account("ada@example.com")
    assert account.user.password_hash.startswith("$argon2id$")
