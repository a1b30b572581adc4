"""Lets the requests of one loop turn share one round trip to the store."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from jaot_gateway.errors import StoreUnavailable

Question = TypeVar("Question")
Answer = TypeVar("Answer")

_MAX_BATCH = 256  # a script holds the server for as long as it runs


class Batcher(Generic[Question, Answer]):
    """Questions wait while others are on their way, so batches grow with the load.

    All that have waited then leave at once, so none waits for more than two round trips.
    """

    def __init__(self, send: Callable[[list[Question]], Awaitable[Sequence[Answer]]]) -> None:
        self._send = send
        self._waiting: list[tuple[Question, asyncio.Future[Answer]]] = []
        self._sender: asyncio.Task[None] | None = None

    def ask(self, question: Question) -> asyncio.Future[Answer]:
        future: asyncio.Future[Answer] = asyncio.Future()
        self._waiting.append((question, future))
        if self._sender is None:
            self._sender = asyncio.create_task(self._send_all())
        return future

    async def _send_all(self) -> None:
        try:
            while count := len(self._waiting):
                sends = [
                    self._answer(self._waiting[start : start + _MAX_BATCH])
                    for start in range(0, count, _MAX_BATCH)
                ]
                await (sends[0] if len(sends) == 1 else asyncio.gather(*sends))
                del self._waiting[:count]
        except Exception as error:
            # Those who queued behind the batch have waited too, and would fare no better.
            for _, future in self._waiting:
                if not future.done():
                    future.set_exception(_own_copy(error))
        finally:
            self._waiting, self._sender = [], None

    async def _answer(self, batch: list[tuple[Question, asyncio.Future[Answer]]]) -> None:
        answers = await self._send([question for question, _ in batch])
        for (_, future), answer in zip(batch, answers, strict=True):
            if not future.done():
                future.set_result(answer)


def _own_copy(error: Exception) -> Exception:
    """One exception raised in many tasks would gather all their tracebacks."""
    return type(error)(error.detail) if isinstance(error, StoreUnavailable) else error
