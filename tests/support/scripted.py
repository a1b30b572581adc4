"""A backend that does with its socket whatever a test says, faults included."""

import itertools
import queue
import socket
import threading
from contextlib import contextmanager, suppress

from tests.support.wire import PATIENCE, Wire, reply

_serials = itertools.count(1)


def answer_with_name(name):
    def script(wire, head):
        wire.read_body(head)
        whole = reply(body=name.encode())
        wire.send(whole[: -len(name)] if head.method == "HEAD" else whole)

    return script


class ScriptedBackend:
    """A script is called with the Wire and the request's head, on the connection's own thread.

    `seen` lists every head. A path with no script of its own is answered with the backend's name.
    """

    def __init__(self, name="scripted", *, address=("127.0.0.1", 0), tls=None):
        is_unix = isinstance(address, str)
        self._listener = socket.create_server(
            address, family=socket.AF_UNIX if is_unix else socket.AF_INET, backlog=512
        )
        self.port = None if is_unix else self._listener.getsockname()[1]
        scheme = "https" if tls else "http"
        self.url = f"unix:{address}" if is_unix else f"{scheme}://{address[0]}:{self.port}"
        self.seen = []
        self.usual = answer_with_name(name)
        self._tls = tls
        self._scripts = {}
        self._open = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def on(self, script):
        """A new path, for the end of a target. Bytes stand for a script that sends them."""
        path = f"/script-{next(_serials)}"
        self._scripts[path] = script if callable(script) else lambda wire, _: wire.send(script)
        return path

    @contextmanager
    def by_hand(self):
        """A new path, and a function that waits for a request there and returns its Wire and head.
        The test then plays the backend itself."""
        arrivals, over = queue.Queue(), threading.Event()

        def hand_over(wire, head):
            arrivals.put((wire, head))
            over.wait()
            wire.close()

        try:
            yield self.on(hand_over), lambda: arrivals.get(timeout=PATIENCE)
        finally:
            over.set()

    def seen_at(self, path):
        return [head for head in self.seen if head.target.endswith(path)]

    def stop(self):
        for each in [self._listener, *self._open]:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def _accept(self):
        with suppress(OSError):
            while True:
                connected, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[connected], daemon=True).start()

    def _serve(self, connected):
        with suppress(OSError, EOFError):
            if self._tls:
                connected = self._tls.wrap_socket(connected, server_side=True)
            self._open.add(connected)
            with Wire(connected) as wire:
                wire.requests = 0
                while not wire.is_closed:
                    head = wire.read_head()
                    wire.requests += 1
                    self.seen.append(head)
                    path = "/" + head.target.rpartition("/")[2]
                    self._scripts.get(path, self.usual)(wire, head)
        self._open.discard(connected)
