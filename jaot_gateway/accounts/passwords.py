"""Argon2id hashing, kept off the event loop."""

import asyncio
import os
import secrets
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import argon2
import bcrypt

from jaot_gateway.errors import Unavailable
from jaot_gateway.model import T

# OWASP's Argon2id minimum. Every thread holds this much memory while it works.
_HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_THREADS = 1
_MAX_WAITING = 128
_BCRYPT_MAX_BYTES = 72  # what made an imported hash ignored the rest
# Costs the same to check as a real hash, and matches no password.
_DECOY = (
    f"$argon2id$v=19$m={_HASHER.memory_cost},t={_HASHER.time_cost},p={_HASHER.parallelism}"
    f"${secrets.token_hex(12)}${secrets.token_hex(22)}"
)


@dataclass(frozen=True, slots=True)
class Verdict:
    matches: bool
    upgraded_hash: str | None = None


def _verify(password: str, password_hash: str) -> Verdict:
    try:
        if password_hash.startswith("$2"):
            if not bcrypt.checkpw(password.encode()[:_BCRYPT_MAX_BYTES], password_hash.encode()):
                return Verdict(False)
        elif _HASHER.verify(password_hash, password) and not _HASHER.check_needs_rehash(
            password_hash
        ):
            return Verdict(True)
    except (argon2.exceptions.VerificationError, ValueError):
        return Verdict(False)
    return Verdict(True, _HASHER.hash(password))


def _yield_to_proxying() -> None:
    """On Linux a thread has its own priority, so a burst of logins can't starve other requests."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), os.nice(0) + 5)


class Passwords:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "argon2", _yield_to_proxying)
        self._waiting = 0

    async def hash(self, password: str) -> str:
        return await self._run(lambda: _HASHER.hash(password))

    async def verify(self, password: str, password_hash: str | None) -> Verdict:
        """Takes as long with no hash, so the time does not tell whether an account exists."""
        return await self._run(lambda: _verify(password, password_hash or _DECOY))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    async def _run(self, work: Callable[[], T]) -> T:
        if self._waiting >= _MAX_WAITING:
            raise Unavailable("Too many logins at once; try again", reason="password_queue_full")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, work)
        finally:
            self._waiting -= 1
