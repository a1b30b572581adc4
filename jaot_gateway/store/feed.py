"""Follows the change feed, and says how recently it was known to be complete."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from redis.exceptions import ResponseError

from jaot_gateway.errors import SetupError, StoreUnavailable
from jaot_gateway.model import Change
from jaot_gateway.store.format import claim_format
from jaot_gateway.store.layout import Layout
from jaot_gateway.store.link import Link

log = logging.getLogger(__name__)

# A quiet feed still answers this often, which is how silence is told from a dead connection.
_HEARTBEAT_MS = 200
_SILENCE_LIMIT = 1.5
_RECONNECT_DELAY = 0.1
_BATCH = 1000
# With `max_stale: 0s`, how long after a heartbeat the feed still counts as live.
_LIVE_FOR = 1.0
EVERYTHING = Change("everything")


class Feed:
    def __init__(self, link: Link, layout: Layout) -> None:
        self.is_live = False
        self._shared_link = link
        self._layout = layout
        self._listeners: list[Callable[[Change], None]] = []
        self._complete_at = -math.inf
        self._position = ""
        self._server_id: str | None = None
        self._connected = asyncio.Event()

    def subscribe(self, listener: Callable[[Change], None]) -> None:
        self._listeners.append(listener)

    def announce(self, change: Change) -> None:
        for listener in self._listeners:
            listener(change)

    def is_trusted(self, max_stale: float) -> bool:
        """Whether every change older than `max_stale` has certainly been announced."""
        age = time.monotonic() - self._complete_at
        return age < max_stale or (self.is_live and age < _LIVE_FOR)

    async def connected(self) -> None:
        await self._connected.wait()

    async def follow(self) -> None:
        """Runs until cancelled."""
        reported = False
        while True:
            link = self._shared_link.another()
            try:
                await self._join(link)
                if reported:
                    log.info("The store is back")
                reported = False
                while True:
                    await self._read(link)
            except (StoreUnavailable, SetupError) as error:
                if not reported:
                    cause = error.detail if isinstance(error, StoreUnavailable) else error.message
                    log.warning("The store is not answering: %s", cause)
                    await self._shared_link.disconnect()
                reported = True
            finally:
                self.is_live = False
                await link.close()
            await asyncio.sleep(_RECONNECT_DELAY)

    async def _join(self, link: Link) -> None:
        server_id = None
        async with link.client(_SILENCE_LIMIT) as redis:
            with suppress(ResponseError):  # a hosted server may forbid INFO
                server_id = (await redis.info("server"))["run_id"]
        # Another server, or the same one restarted, may have lost writes that this process saw.
        if server_id is None or server_id != self._server_id:
            await self._start_over(link)
        self._server_id = server_id

    async def _start_over(self, link: Link) -> None:
        await claim_format(link, self._layout)
        async with link.client(_SILENCE_LIMIT) as redis:
            newest: Any = await redis.xrevrange(self._layout.feed, count=1)
        self._position = newest[0][0] if newest else "0"
        self.announce(EVERYTHING)
        self._mark_complete(time.monotonic())

    async def _read(self, link: Link) -> None:
        feed, anchor = self._layout.feed, self._position
        asked_at = time.monotonic()
        async with link.client(_SILENCE_LIMIT) as redis:
            reply: Any = await redis.xread({feed: anchor}, count=_BATCH, block=_HEARTBEAT_MS)
            entries = reply[0][1] if reply else []
            for _, fields in entries:
                self.announce(Change(fields["kind"], fields["id"], fields["user_id"]))
            # Trimming takes the oldest first. So while the entry read last is still there, none
            # after it was lost, and the store was not emptied or replaced.
            unbroken = await redis.xrange(feed, anchor, anchor)
        if not unbroken:
            await self._start_over(link)
            return
        if entries:
            self._position = entries[-1][0]
        if len(entries) < _BATCH:
            self._mark_complete(asked_at)

    def _mark_complete(self, moment: float) -> None:
        self._complete_at = moment
        self.is_live = True
        self._connected.set()
