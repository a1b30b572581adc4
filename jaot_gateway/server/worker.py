"""A worker process. Usage: python -m jaot_gateway.server.worker CHANNEL_FD LISTENER_FD...

It answers each message from the supervisor with a Report, or with a SetupError. A Blueprint starts
or reloads it; None only asks. It drains and exits on SIGTERM, or when the supervisor is gone.
"""

import asyncio
import gc
import signal
import socket
import sys
from contextlib import suppress

import uvloop

from jaot_gateway.errors import SetupError
from jaot_gateway.server.blueprint import Blueprint
from jaot_gateway.server.channel import Channel
from jaot_gateway.server.gateway import Gateway
from jaot_gateway.server.logs import configure_events
from jaot_gateway.server.metrics import Report

# A request frees what it allocates by reference count, so frequent collections find nothing.
_GC_THRESHOLD = 20_000


def _answer(gateway: Gateway, blueprint: Blueprint | None) -> Report | SetupError:
    if blueprint:
        try:
            gateway.reload(blueprint)
        except ValueError as error:  # a certificate changed since the supervisor read it
            return SetupError(str(error))
        configure_events(blueprint.config.log)
    return gateway.report()


async def _obey(channel: Channel, gateway: Gateway) -> None:
    channel.send(gateway.report())
    with suppress(EOFError):
        while True:
            channel.send(_answer(gateway, await channel.receive()))


async def _work(channel_end: socket.socket, listeners: list[socket.socket]) -> None:
    terminated = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, terminated.set)
    channel = await Channel.over(channel_end)
    blueprint = await channel.receive()
    configure_events(blueprint.config.log)
    try:
        gateway = Gateway(blueprint)
    except ValueError as error:
        channel.send(SetupError(str(error)))
        await channel.receive()  # until the supervisor hangs up
        return
    await gateway.start(listeners)
    gc.freeze()
    gc.set_threshold(_GC_THRESHOLD)

    ends = _obey(channel, gateway), terminated.wait(), gateway.broken()
    tasks = [asyncio.create_task(end) for end in ends]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    done.pop().result()
    tasks[-1].cancel()
    await gateway.stop()
    channel.close()


def main() -> None:
    # A terminal signals the whole group, but what they mean is the supervisor's to say.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    channel_end, *listeners = (socket.socket(fileno=int(number)) for number in sys.argv[1:])
    with suppress(EOFError):
        uvloop.run(_work(channel_end, listeners))


if __name__ == "__main__":
    main()
