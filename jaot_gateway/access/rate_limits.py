"""Quotas, counted in the store. The requests of one loop turn share one round trip."""

import asyncio
import math

from jaot_gateway.access.call import Call
from jaot_gateway.accounts.logins import network_of
from jaot_gateway.config.routing import RateLimit
from jaot_gateway.config.settings import RateLimits as RateLimitSettings
from jaot_gateway.errors import RateLimited, StoreUnavailable
from jaot_gateway.store.counters import Counters, Increment, Tally

HEADERS = (b"RateLimit-Limit", b"RateLimit-Remaining", b"RateLimit-Reset")

_Waiters = dict[tuple[str, int], list[asyncio.Future[Tally | None]]]


def _subject(call: Call, limit: RateLimit) -> str:
    identity = call.identity
    if identity is None or limit.by == "ip":
        return f"ip {network_of(call.address)}"
    if limit.by == "organization" and identity.organization_id:
        return f"organization {identity.organization_id}"
    if limit.by == "key" and identity.key_id:
        return f"key {identity.key_id}"
    return f"user {identity.user_id}"


class RateLimiter:
    def __init__(self, counters: Counters, settings: RateLimitSettings) -> None:
        self._counters = counters
        self._allow_uncounted = settings.when_store_down == "allow"
        self._waiters: _Waiters = {}
        self._sender: asyncio.Task[None] | None = None

    async def take(self, call: Call) -> None:
        tightest: tuple[int, int, int] | None = None
        for route in call.plan.limited_by:
            limit = route.rate_limit
            assert limit
            tally = await self._count(f"{route.label}\n{_subject(call, limit)}", limit.window)
            if tally is None:
                if self._allow_uncounted:
                    return
                raise StoreUnavailable("a rate limit could not be counted")
            standing = limit.limit - tally.total, math.ceil(tally.left_ms / 1000) or 1, limit.limit
            tightest = min(tightest or standing, standing)
        assert tightest
        remaining, reset, allowed = tightest
        call.reply_headers += zip(
            HEADERS, (b"%d" % allowed, b"%d" % max(remaining, 0), b"%d" % reset), strict=True
        )
        if remaining < 0:
            raise RateLimited("Rate limit exceeded", reset)

    def _count(self, counter: str, window: float) -> asyncio.Future[Tally | None]:
        waiter: asyncio.Future[Tally | None] = asyncio.get_running_loop().create_future()
        self._waiters.setdefault((counter, math.ceil(window * 1000)), []).append(waiter)
        if self._sender is None:
            self._sender = asyncio.create_task(self._send_batches())
        return waiter

    async def _send_batches(self) -> None:
        try:
            while self._waiters:
                batch, self._waiters = self._waiters, {}
                try:
                    await self._send(batch)
                except StoreUnavailable:
                    # Those who queued behind it have waited too, and would fare no better.
                    _give_up(self._waiters)
                    self._waiters = {}
                finally:
                    _give_up(batch)
        finally:
            self._sender = None

    async def _send(self, batch: _Waiters) -> None:
        increments = [
            # The window is part of the name, so that a reload that changes it starts afresh.
            Increment(f"{counter}\n{window_ms}", len(waiters), window_ms)
            for (counter, window_ms), waiters in batch.items()
        ]
        tallies = await self._counters.add(increments)
        for waiters, (total, left_ms) in zip(batch.values(), tallies, strict=True):
            for place, waiter in enumerate(waiters, start=total - len(waiters) + 1):
                if not waiter.done():
                    waiter.set_result(Tally(place, left_ms))


def _give_up(batch: _Waiters) -> None:
    for waiters in batch.values():
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)
