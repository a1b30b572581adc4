"""A steady, bounded stream of requests beside a test."""

import threading
from collections import Counter

import httpx

from tests.support.waiting import until

_MOST_REQUESTS = 20_000


class Load:
    """`outcomes` counts each status, and the name of each transport error."""

    def __init__(self, url, headers, threads=3, **client_options):
        self.outcomes = Counter()
        self._done = threading.Event()
        self._lock = threading.Lock()
        self._threads = [
            threading.Thread(target=self._send, args=(url, headers, client_options))
            for _ in range(threads)
        ]

    def let_pass(self, requests):
        wanted = self._total() + requests
        until(lambda: self._total() >= wanted)

    def _total(self):
        with self._lock:
            return self.outcomes.total()

    def _send(self, url, headers, client_options):
        with httpx.Client(headers=headers, timeout=30, trust_env=False, **client_options) as client:
            while not self._done.is_set() and self._total() < _MOST_REQUESTS:
                try:
                    outcome = client.get(url).status_code
                except httpx.TransportError as error:
                    outcome = type(error).__name__
                with self._lock:
                    self.outcomes[outcome] += 1

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        for thread in self._threads:
            thread.join()
