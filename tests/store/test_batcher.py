import asyncio

import pytest

from jaot_gateway.errors import StoreUnavailable
from jaot_gateway.store.batcher import Batcher


@pytest.mark.gen_test
async def test_one_turns_questions_travel_together_in_bounded_batches():
    sizes = []

    async def double(numbers):
        sizes.append(len(numbers))
        return [2 * number for number in numbers]

    batcher = Batcher(double)
    futures = [batcher.ask(number) for number in range(300)]
    futures.pop(0).cancel()
    assert await asyncio.gather(*futures) == [2 * number for number in range(1, 300)]
    assert sizes == [256, 44]


@pytest.mark.gen_test
async def test_a_failure_reaches_those_queued_behind_it_and_no_one_later():
    sent, outage = asyncio.Event(), asyncio.Future()

    async def send(questions):
        if not sent.is_set():
            sent.set()
            await outage
        return questions

    batcher = Batcher(send)
    first = batcher.ask("first")
    await sent.wait()
    queued = batcher.ask("queued")
    outage.set_exception(StoreUnavailable("down"))
    failures = await asyncio.gather(first, queued, return_exceptions=True)
    assert [failure.detail for failure in failures] == ["down", "down"]
    assert await batcher.ask("later") == "later"
