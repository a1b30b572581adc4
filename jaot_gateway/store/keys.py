"""API keys, found by their SHA-256."""

import json
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Any

from jaot_gateway.model import Account, Actor, ApiKey, Page, Paging
from jaot_gateway.store.batcher import Batcher
from jaot_gateway.store.records import Records, decode_account, decode_key, fold, search_term

_BATCH = 250


@dataclass(frozen=True, slots=True)
class OwnedKey:
    key: ApiKey
    owner_email: str


def _decode_owned(fields: dict[str, Any]) -> OwnedKey:
    return OwnedKey(decode_key(fields["key"]), fields["owner"])


class Keys:
    """Where a method takes `user_id`, only that user's keys are seen; None sees all."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._lookups: Batcher[str, Any] = Batcher(
            lambda hashes: records.read("find_keys", key_hashes=hashes)
        )

    async def find(self, key_hash: str) -> tuple[ApiKey, Account] | None:
        found = await self._lookups.ask(key_hash)
        return (decode_key(found["key"]), decode_account(found["account"])) if found else None

    async def get(self, key_id: str, user_id: str | None) -> ApiKey:
        return decode_key(await self._records.read("get_key", id=key_id, user_id=user_id))

    async def create(self, actor: Actor, key: ApiKey, cap: int) -> None:
        await self._records.write("create_key", actor, key=key, cap=cap)

    async def rotate(
        self, actor: Actor, old_id: str, successor: ApiKey, overlap: float, cap: int
    ) -> None:
        await self._records.write(
            "rotate_key",
            actor,
            id=old_id,
            key=successor,
            overlaps=overlap > 0,
            old_expires_at=successor.created_at + overlap,
            cap=cap,
        )

    async def revoke(self, actor: Actor, key_id: str, user_id: str | None) -> None:
        await self._records.write("revoke_key", actor, id=key_id, user_id=user_id)

    async def record_use(self, used_at: Mapping[str, int]) -> None:
        await self._records.read("record_key_use", used_at=used_at)

    async def page(
        self,
        paging: Paging,
        user_id: str | None,
        search: str | None = None,
        is_active: bool | None = None,
    ) -> Page[OwnedKey]:
        text = fold(search or "")
        wanted = {"user_id": user_id, "is_active": is_active}
        by_state = user_id is None and is_active is not None
        while by_state and await self._records.read("file_expired_keys"):
            pass
        if not text and (by_state or is_active is None):
            return await self._records.page("list_keys", _decode_owned, paging, **wanted)

        found = await self._records.read(
            "key_candidates", term=search_term(search), id=(search or "").strip(), **wanted
        )
        hashes = list(found["hashes"])
        by_id_or_owner = set(hashes[: found["matched"]])
        matches = [
            (key.created_at, key.key_hash)
            async for key in self._each(hashes)
            if (key.key_hash in by_id_or_owner or _mentions(key, text))
            and is_active in (None, key.is_active)
        ]
        shown = sorted(matches, reverse=True)[paging.offset : paging.offset + paging.page_size]
        items = await self._records.read("owned_keys", hashes=[key_hash for _, key_hash in shown])
        return Page(list(map(_decode_owned, items)), len(matches))

    async def _each(self, hashes: list[str]) -> AsyncIterator[ApiKey]:
        """In batches, so that a search holds up neither the store nor this process."""
        for start in range(0, len(hashes), _BATCH):
            texts = await self._records.read("key_texts", hashes=hashes[start : start + _BATCH])
            for text in filter(None, texts):
                yield decode_key(json.loads(text))


def _mentions(key: ApiKey, text: str) -> bool:
    return text == fold(key.id) or any(
        text in fold(field) for field in (key.name, key.description, key.key_prefix, key.last4)
    )
