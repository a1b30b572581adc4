"""The processes of the drill, all on loopback."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.gateway import SECRET, Gateway, Person
from tests.support.redis_server import SentinelGroup
from tests.support.waiting import accepts, free_port, until

MAX_STALE = 15
KNOWN_CALLERS = 4


@dataclass(frozen=True)
class Rig:
    store: SentinelGroup
    backends: list[subprocess.Popen]
    gateways: list[Gateway]
    callers: list[Person]
    writer: Person


def _start_backend(stack):
    port = free_port()
    command = [sys.executable, Path(__file__).with_name("backend.py"), str(port)]
    process = stack.enter_context(subprocess.Popen(command))
    stack.callback(process.kill)
    until(lambda: accepts(port))
    return process, f"http://127.0.0.1:{port}"


@contextmanager
def running_rig(wait_for_replicas):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="jaot-drill-")))
        store = stack.enter_context(
            SentinelGroup(folder, replicas=2, sentinels=3, down_after_ms=2000)
        )
        backends, targets = zip(_start_backend(stack), _start_backend(stack), strict=True)
        settings = {
            "server": {"workers": 2},
            "log": {"access": False},
            "store": {"url": store.url, "wait_for_replicas": wait_for_replicas},
            "cache": {"max_stale": f"{MAX_STALE}s"},
            "tokens": {"secrets": [SECRET]},
            "keys": {"max_per_user": 0},
            "upstreams": {"app": {"targets": list(targets)}},
            "routes": [
                {"path": "/", "upstream": "app"},
                {"path": "/admin", "upstream": "app", "auth": "admin"},
            ],
        }
        gateways = []
        for name in "ab":
            (folder / name).mkdir()
            gateways.append(Gateway(folder / name, settings))
            stack.callback(gateways[-1].stop)
        writer, *callers = (gateways[0].new_person() for _ in range(1 + KNOWN_CALLERS))
        yield Rig(store, list(backends), [each.start() for each in gateways], callers, writer)
