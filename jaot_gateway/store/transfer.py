"""Reads and writes records in bulk, as the plain fields that an export holds."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from typing import Any, Literal

from jaot_gateway.errors import Unavailable
from jaot_gateway.model import Actor
from jaot_gateway.store.directory import organization_texts, user_texts
from jaot_gateway.store.records import Records

Fields = dict[str, Any]
Kind = Literal["deletion", "organization", "user", "key", "login", "audit"]
Outcome = Literal[
    "added",
    "updated",
    "unchanged",
    "differs",  # and the store's version stays
    "deleted",  # here, and so not brought back
    "expired",
    "orphan",
    "id_taken",
    "email_taken",
    "hash_taken",
    "last_admin",
]

# Logins are no kind of their own here: they are read and written in one step with their user.
KINDS: tuple[Kind, ...] = ("deletion", "organization", "user", "key", "audit")
BATCH = 250  # records to a script, which holds the server while it runs
_RETRY_DELAYS = (0.2, 1, 3)


def _exported(kind: Kind, fields: Fields) -> tuple[Kind, Fields]:
    if kind == "key":
        fields["scopes"] = fields["scopes"].split()
    elif kind == "login":  # Lua writes an empty list as {}
        fields["generations"]["recent"] = list(fields["generations"]["recent"])
    return kind, fields


def _item(kind: Kind, fields: Fields) -> Fields:
    match kind:
        case "organization":
            return {"record": fields, "texts": organization_texts(fields["name"])}
        case "user":
            user = dict(fields)
            texts = user_texts(user["email"], user["name"])
            return {"logins": user.pop("logins", []), "record": user, "texts": texts}
        case "key":
            return {"record": fields | {"scopes": " ".join(fields["scopes"])}}
        case "audit":
            return {"record": {"target_id": None, "target_name": None} | fields}
    return {"record": fields}


async def _patiently(step: Callable[[], Awaitable[Any]]) -> Any:
    """Every step here is safe to repeat, and one stall should not end a long transfer."""
    for delay in _RETRY_DELAYS:
        try:
            return await step()
        except Unavailable:
            await asyncio.sleep(delay)
    return await step()


class Transfer:
    def __init__(self, records: Records) -> None:
        self._records = records

    async def size(self) -> int:
        return int(await self._read("export_size"))

    async def scan(self, kind: Kind) -> AsyncIterator[list[tuple[Kind, Fields]]]:
        """Every record that exists throughout, at least once."""
        cursor = "0"
        while True:
            step = await self._read("export_step", kind=kind, cursor=cursor, count=BATCH)
            yield [_exported(*each) for each in step["found"]]
            if (cursor := step["cursor"]) == "0":
                return

    async def read_again(self, kind: Kind, record_id: str) -> list[tuple[Kind, Fields]]:
        """A user, key or login with its owners; nothing if it is gone."""
        found = await self._read("export_again", kind=kind, id=record_id)
        return [_exported(*each) for each in found]

    async def acting_admins(self) -> dict[str, str]:
        """The id of each one's organization, by the user's id."""
        return dict(await self._read("acting_admins"))

    async def judge(self, kind: Kind, records: Sequence[Fields]) -> list[Outcome]:
        """What `write` would do with each."""
        items = [_item(kind, each) for each in records]
        return list(await self._read("judge_import", kind=kind, items=items))

    async def write(self, actor: Actor, kind: Kind, records: Sequence[Fields]) -> list[Outcome]:
        """In one atomic step. A user's fields may include its `logins`."""
        items = [_item(kind, each) for each in records]
        return list(await self._write("import_batch", actor, kind=kind, items=items))

    async def audit(
        self, actor: Actor, action: str, files: str, details: Mapping[str, int]
    ) -> None:
        await self._write("audit_import", actor, action=action, files=files, details=details)

    async def _read(self, operation: str, **arguments: Any) -> Any:
        return await _patiently(lambda: self._records.read(operation, **arguments))

    async def _write(self, operation: str, actor: Actor, **arguments: Any) -> Any:
        return await _patiently(lambda: self._records.write(operation, actor, **arguments))
