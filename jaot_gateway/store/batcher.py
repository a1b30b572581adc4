"""Lets the requests of one loop turn share one round trip to the store."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from jaot_gateway.errors import StoreUnavailable

Question = TypeVar("Question")
Answer = TypeVar("Answer")

_MAX_BATCH = 256  # a script holds the server for as long as it runs


class Batcher(Generic[Question, Answer]):
    """One batch is on its way at a time, so batches grow with the load."""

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
            while batch := self._waiting[:_MAX_BATCH]:
                answers = await self._send([question for question, _ in batch])
                for (_, future), answer in zip(batch, answers, strict=True):
                    if not future.done():
                        future.set_result(answer)
                del self._waiting[: len(batch)]
        except Exception as error:
            # Those who queued behind the batch have waited too, and would fare no better.
            for _, future in self._waiting:
                if not future.done():
                    future.set_exception(_own_copy(error))
        finally:
            self._waiting, self._sender = [], None


def _own_copy(error: Exception) -> Exception:
    """One exception raised in many tasks would gather all their tracebacks."""
    return type(error)(error.detail) if isinstance(error, StoreUnavailable) else error
