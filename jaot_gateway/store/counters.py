"""Rate-limit counters, shared by every worker and machine on the store."""

from collections.abc import Sequence
from typing import NamedTuple

from jaot_gateway.store.layout import Layout
from jaot_gateway.store.link import Link, Script

_SCRIPT = Script("count")


class Increment(NamedTuple):
    counter: str
    amount: int
    window_ms: int


class Tally(NamedTuple):
    total: int
    left_ms: int


class Counters:
    def __init__(self, link: Link, layout: Layout) -> None:
        self._link = link
        self._layout = layout

    async def add(self, increments: Sequence[Increment]) -> list[Tally]:
        keys = [self._layout.counter(each.counter) for each in increments]
        pairs = [(each.amount, each.window_ms) for each in increments]
        if self._link.is_cluster:  # where one script can't span slots
            replies = await self._link.run_each(_SCRIPT, list(zip(keys, pairs, strict=True)))
            return [Tally(*reply) for reply in replies]
        numbers = await self._link.run(_SCRIPT, keys, [number for pair in pairs for number in pair])
        return list(map(Tally, numbers[::2], numbers[1::2]))
