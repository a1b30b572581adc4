"""What everyone has: keys, logins and the password."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.browser import DOMAIN
from tests.support.gateway import ACTOR, bearer
from tests.support.waiting import until

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def ada(gateway):
    return gateway.new_person(name="Ada Lovelace")


def keys_of(gateway, person):
    return gateway.client.get("/api/v2/keys", headers=person.auth).json()["items"]


def add_key(gateway, person, **fields):
    return gateway.client.post("/api/v2/keys", headers=person.auth, json=fields).json()["api_key"]


def works(gateway, token):
    return gateway.client.get("/", headers=bearer(token)).status_code == 200


def shown_key(tab):
    return tab.dialog.get_by_text(re.compile("^ok_(live|test)_[0-9a-f]{64}$")).inner_text()


def test_a_key_is_made_as_asked_and_shown_once(tab, gateway, ada):
    tab.sign_in(ada).press("Create key")
    tab.fill({"Name": "Reports", "Description": "Nightly", "Scopes": "reports:read, solve"})
    tab.dialog.get_by_role("radio", name="Test").check()
    tab.field("Expires").select_option("Custom…")
    tab.fill({"Days": "45"})
    tab.confirm("Create key")
    secret = shown_key(tab)
    seen = gateway.client.get("/", headers=bearer(secret)).json()["headers"]
    assert (seen["x-jaot-environment"], seen["x-jaot-scopes"]) == ("test", "reports:read solve")
    key = keys_of(gateway, ada)[0]
    created, expires = (datetime.fromisoformat(key[each]) for each in ("created_at", "expires_at"))
    assert (key["description"], expires - created) == ("Nightly", timedelta(45))

    tab.confirm("Done")
    expect(tab.row("Reports")).to_contain_text(f"{secret[:12]}…{secret[-4:]}")
    expect(tab.page.locator("body")).not_to_contain_text(secret)


@pytest.mark.parametrize("host", ["127.0.0.1", f"gateway.{DOMAIN}"])
def test_the_copy_button_copies_with_or_without_a_clipboard_api(new_tab, gateway, ada, host):
    tab = new_tab(f"http://{host}:{gateway.port}").sign_in(ada)
    tab.press("Create key")
    tab.fill({"Name": "Copied"})
    tab.confirm("Create key")
    secret = shown_key(tab)
    tab.confirm("Copy")
    expect(tab.button("Copied")).to_be_visible()
    tab.confirm("Done")
    tab.page.get_by_role("searchbox").press("ControlOrMeta+V")
    expect(tab.page.get_by_role("searchbox")).to_have_value(secret)


def test_a_refused_key_keeps_what_was_typed(tab, ada):
    tab.sign_in(ada).press("Create key")
    tab.fill({"Name": "Reports", "Scopes": 'a"b'})
    tab.confirm("Create key")
    expect(tab.dialog.get_by_role("alert")).to_contain_text("scopes")
    expect(tab.field("Name")).to_have_value("Reports")


def test_an_impatient_second_submit_makes_no_second_key(tab, gateway, ada):
    tab.sign_in(ada).press("Create key")
    tab.fill({"Name": "Once"})
    tab.dialog.locator("form").evaluate("form => { form.requestSubmit(); form.requestSubmit(); }")
    shown_key(tab)
    tab.settle()
    assert [key["name"] for key in keys_of(gateway, ada)].count("Once") == 1


def test_markup_in_a_key_stays_text(tab, gateway, ada):
    add_key(gateway, ada, name=MARKUP, description=MARKUP, scopes=["<b>"], expires_days=1)
    tab.sign_in(ada)
    expect(tab.row(MARKUP)).to_contain_text("<b>")
    expect(tab.page.get_by_role("note")).to_contain_text(MARKUP)
    tab.press(f"Revoke {MARKUP}")
    expect(tab.dialog).to_contain_text(MARKUP)
    expect(tab.page.locator("main img, main b, dialog img")).to_have_count(0)


def test_last_use_and_near_expiry_show(tab, gateway, ada):
    add_key(gateway, ada, name="Ending", expires_days=3)
    assert works(gateway, add_key(gateway, ada, name="Busy", expires_days=30))
    until(lambda: keys_of(gateway, ada)[0]["last_used_at"], timeout=60)
    tab.sign_in(ada)
    expect(tab.row("Busy")).to_contain_text(re.compile("Active.*(Just now|ago)"))
    expect(tab.row("Ending")).to_contain_text(re.compile("Expires soon.*Never"))
    expect(tab.page.get_by_role("note")).to_contain_text("Ending expires in 3 days")


@pytest.mark.parametrize(("overlap", "old_works"), [("In 1 hour", True), ("Now", False)])
def test_rotating(tab, gateway, ada, overlap, old_works):
    old = add_key(gateway, ada, name="Billing")
    tab.sign_in(ada).press("Rotate Billing")
    tab.field("The old key stops working").select_option(overlap)
    tab.confirm("Rotate key")
    assert works(gateway, shown_key(tab))
    assert works(gateway, old) == old_works
    expect(tab.row("Billing")).to_contain_text(["Active", "Rotated"])
    expect(tab.page.locator("main").get_by_role("note")).to_have_count(0)


def test_revoking_needs_a_confirmation(tab, gateway, ada):
    tab.sign_in(ada).press("Revoke API key")
    tab.confirm("Cancel")
    assert works(gateway, ada.key)
    tab.press("Revoke API key")
    tab.confirm("Revoke key")
    expect(tab.rows).to_contain_text("Revoked")
    assert not works(gateway, ada.key)


def test_paging_searching_and_filtering(tab, gateway, ada):
    for number in range(21):
        add_key(gateway, ada, name=f"Job {number:02}")
    tab.sign_in(ada)
    expect(tab.rows).to_have_count(20)
    tab.press("Next")
    expect(tab.page.get_by_text("21\u201322 of 22")).to_be_visible()
    expect(tab.button("Next")).to_be_disabled()
    tab.search("job 07")
    expect(tab.rows).to_have_text([re.compile("Job 07")])
    tab.page.get_by_role("radio", name="Inactive").check()
    expect(tab.page.get_by_text("No matches")).to_be_visible()


def test_loading_error_and_empty_states(tab, gateway):
    admin = gateway.new_person(admin=True)
    newcomer = replace(admin, email="newcomer@example.com")
    fields = {"email": newcomer.email, "name": "New", "password": newcomer.password}
    gateway.client.post("/api/v2/admin/users", headers=admin.auth, json=fields)
    tab.sign_in(newcomer, "#/settings/password")

    held = []
    tab.page.route("**/api/v2/keys?page=*", lambda route: held.append(route), times=1)
    tab.visit("API Keys")
    loading = tab.page.get_by_role("status", name="Loading")
    until(lambda: loading.is_visible() and held)[0].abort()
    expect(tab.page.get_by_role("alert")).to_contain_text("be reached")
    tab.press("Try again")
    tab.press("Create your first key")
    expect(tab.field("Name")).to_be_focused()


def test_a_keyboard_is_enough(tab, gateway, ada):
    keyboard = tab.open().page.keyboard
    expect(tab.field("Email")).to_be_focused()
    keyboard.type(ada.email)
    keyboard.press("Tab")
    keyboard.type(ada.password + "\n")
    expect(tab.page.get_by_role("heading", name="API Keys", exact=True)).to_be_focused()
    keyboard.press("Tab")
    expect(tab.button("Create key")).to_have_css("outline-style", "solid")
    keyboard.press("Enter")
    keyboard.type("Typed\n")
    expect(tab.button("Copy")).to_be_focused()
    keyboard.press("Escape")
    expect(tab.button("Create key")).to_be_focused()

    tab.button("Revoke Typed").press("Enter")
    expect(tab.button("Cancel")).to_be_focused()
    keyboard.press("Tab")
    keyboard.press("Enter")
    expect(tab.row("Typed")).to_contain_text("Revoked")
    expect(tab.page.get_by_role("region", name="API keys")).to_be_focused()


def test_ending_another_login(tab, gateway, ada):
    other = gateway.log_in(ada)["access_token"]
    tab.sign_in(ada).visit("Logins")
    expect(tab.row("This browser")).to_contain_text("Chrome on")
    tab.row("python-httpx").get_by_role("button").click()
    tab.confirm("End login")
    expect(tab.rows).to_have_count(1)
    assert not works(gateway, other)


def test_changing_the_password(tab, gateway, ada):
    tab.sign_in(ada).visit("Password")
    new = "a longer phrase"
    tab.fill({"Current password": "wrong", "New password": new, "Repeat new password": new + "!"})
    tab.press("Change password")
    expect(tab.page.get_by_role("alert")).to_contain_text("differ")
    tab.fill({"Repeat new password": new})
    tab.press("Change password")
    expect(tab.page.get_by_role("alert")).to_contain_text("current password is not correct")
    tab.fill({"Current password": ada.password})
    tab.press("Change password")
    expect(tab.toast).to_have_text("Password changed")
    assert gateway.log_in(replace(ada, password=new))
    tab.visit("API Keys")
    expect(tab.rows).to_have_count(1)


def test_a_key_that_has_run_out_says_so(tab, gateway, ada):
    async def add_expired_key(store):
        key = await store.keys.get(ada.key_id, ada.id)
        expired = replace(key, id="key_old", key_hash="0" * 64, name="Old", expires_at=1.0)
        await store.keys.create(ACTOR, expired, 0)

    gateway.in_store(add_expired_key)
    expect(tab.sign_in(ada).row("Old")).to_contain_text("Expired")
    expect(tab.row("Old").get_by_role("button")).to_have_count(0)
