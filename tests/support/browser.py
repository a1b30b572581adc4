"""The machine's own Chromium, kept on loopback."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 30_000
# Names under it reach loopback, yet the browser treats them as any plain-HTTP site.
DOMAIN = "example.test"
_ARGUMENTS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP *.{DOMAIN} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_ARGUMENTS)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """A page of the dashboard, worked through the roles and labels that a person meets."""

    def __init__(self, page, origin):
        self.page = page
        self.origin = origin
        self.dialog = page.get_by_role("dialog")
        self.heading = page.get_by_role("heading", level=1)
        self.links = page.get_by_role("navigation").get_by_role("link")
        self.rows = page.locator("tbody tr")
        self.toast = page.locator("#toasts")

    def open(self, address=""):
        self.page.goto(f"{self.origin}/_gateway/{address}")
        return self

    def another(self):
        """A second tab of the same browser."""
        return Tab(self.page.context.new_page(), self.origin)

    def submit_credentials(self, email, password):
        self.fill({"Email": email, "Password": password})
        self.press("Sign in")

    def sign_in(self, person, address=""):
        self.open(address).submit_credentials(person.email, person.password)
        expect(self.page.locator(".account")).to_contain_text(person.email)
        self.settle()
        return self

    def settle(self):
        expect(self.page.locator("[aria-busy]")).to_have_count(0)

    def visit(self, title):
        self.page.get_by_role("link", name=title, exact=True).click()
        expect(self.heading).to_have_text(title)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).click()

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def fill(self, values):
        for label, value in values.items():
            self.field(label).fill(value)

    def confirm(self, name):
        self.dialog.get_by_role("button", name=name, exact=True).click()

    def search(self, text):
        self.page.get_by_role("searchbox").fill(text)

    def row(self, text):
        return self.rows.filter(has_text=text)
