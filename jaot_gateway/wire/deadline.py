"""A timeout that is cheap to move, because it moves several times a request."""

import asyncio
from collections.abc import Callable
from math import inf
from time import monotonic


class Deadline:
    """Moving it later only stores a number; the timer finds that out when it fires."""

    __slots__ = ("_at", "_on_expiry", "_timer", "_timer_at")

    def __init__(self, on_expiry: Callable[[], None]) -> None:
        self._on_expiry: Callable[[], None] | None = on_expiry
        self._at = self._timer_at = inf
        self._timer: asyncio.TimerHandle | None = None

    def set(self, seconds: float) -> None:
        self._at = monotonic() + seconds
        if self._at < self._timer_at:
            self._arm(seconds)

    def clear(self) -> None:
        self._at = inf

    def discard(self) -> None:
        """For good: lets go of the owner, and ignores any later `set`."""
        if self._timer:
            self._timer.cancel()
        self._on_expiry = self._timer = None
        self._timer_at = -inf

    def _arm(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at = self._at
        self._timer = asyncio.get_running_loop().call_later(seconds, self._fire)

    def _fire(self) -> None:
        self._timer, self._timer_at = None, inf
        left = self._at - monotonic()
        if left <= 0 and self._on_expiry:
            self._at = inf
            self._on_expiry()
        elif left < inf:
            self._arm(left)
