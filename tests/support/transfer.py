"""The export and import commands, run in this process against a real store."""

import hashlib
import itertools
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from jaot_gateway.cli import cli
from jaot_gateway.errors import GatewayError
from jaot_gateway.store.transfer import Transfer
from tests.support.gateway import SECRET, Gateway

FIXTURES = Path(__file__).parents[1] / "fixtures"
TABLES = FIXTURES / "tables"
ORGANIZATIONS = "id,name\n"
USERS = "id,email,name,organization_id,is_admin,is_active,password_hash\n"
KEYS = "id,key_hash,key_prefix,user_id,name,is_active,created_at,expires_at\n"
_serials = itertools.count()


def sha256(token):
    return hashlib.sha256(token.encode()).hexdigest()


def key_row(id, user_id=1, is_active="t", expires_at=""):
    """The key is `ok_live_<id>`."""
    digest = sha256(f"ok_live_{id}")
    return f"{id},{digest},ok_live_,{user_id},Key,{is_active},2024-01-01 00:00Z,{expires_at}\n"


def read_export(path):
    """The records, by their type and id."""
    lines = [json.loads(line) for line in path.read_bytes().splitlines()[1:-1]]
    records = {(line.pop("type"), line.get("kind", "") + line["id"]): line for line in lines}
    assert len(records) == len(lines)
    return records


def without_imports(records):
    return {at: r for at, r in records.items() if not r.get("action", "").startswith("import.")}


class Installation(Gateway):
    """A config file with a store of its own: a namespace at `url`, or else the embedded one."""

    def __init__(self, folder, url=None, **settings):
        name = f"n{next(_serials)}"
        (folder / name).mkdir()
        usual = {
            "upstreams": {"app": {"targets": ["http://127.0.0.1:9000"]}},
            "routes": [{"path": "/", "upstream": "app"}],
            "tokens": {"secrets": [SECRET]},
            "store": {"url": url, "namespace": name, "timeout": "30s"} if url else {},
        }
        super().__init__(folder / name, usual | settings)

    def run(self, *arguments):
        words = [*map(str, arguments), "--config", str(self.config_path)]
        return CliRunner().invoke(cli, words, catch_exceptions=False)

    def file(self, content, name=None):
        path = self.folder / (name or f"table{next(_serials)}.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def load(self, *arguments):
        """Imports, and returns the report. An argument of several lines is a file's content."""
        is_content = lambda each: isinstance(each, bytes) or "\n" in str(each)  # noqa: E731
        words = [self.file(each) if is_content(each) else each for each in arguments]
        return json.loads(self.run("import", *words, "--json").stdout)

    def refusal(self, *arguments):
        """The message of an import that must fail and write nothing."""
        before = self.records()
        with pytest.raises(GatewayError) as caught:
            self.load(*arguments)
        assert self.records() == before
        return caught.value.message

    def export(self):
        path = self.folder / f"export{next(_serials)}.jsonl"
        assert self.run("export", path).exit_code == 0
        return path

    def records(self):
        return read_export(self.export())


def after_each(monkeypatch, method, action):
    """Awaits `action(arguments)` after each call of one of Transfer's methods."""
    original = getattr(Transfer, method)

    async def patched(self, *arguments):
        result = await original(self, *arguments)
        await action(arguments)
        return result

    monkeypatch.setattr(Transfer, method, patched)
