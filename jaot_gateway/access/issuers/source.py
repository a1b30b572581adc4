"""Fetches an issuer's keys: by discovery or from a given URL, bounded in size and time."""

import asyncio
import json
from time import monotonic
from typing import Any

from tornado.httpclient import HTTPClientError
from tornado.httputil import HTTPInputError
from tornado.simple_httpclient import HTTPStreamClosedError, SimpleAsyncHTTPClient

from jaot_gateway.access.issuers.jwks import KeysUnavailable, SigningKey, usable_keys
from jaot_gateway.config.federation import Issuer, fetchable
from jaot_gateway.config.tls import ClientTls

_MAX_DOCUMENT_KB = 512


class KeySource:
    def __init__(self, settings: Issuer) -> None:
        """Raises ValueError if a certificate file is bad."""
        self.settings = settings
        self._is_https = settings.first_url.startswith("https:")
        self._tls = (settings.tls or ClientTls()).context() if self._is_https else None

    @property
    def origin(self) -> object:
        """While this stays the same, keys fetched earlier still hold."""
        settings = self.settings
        return settings.issuer, settings.jwks_url, settings.algorithms, settings.tls

    async def fetch(self) -> frozenset[SigningKey]:
        settings = self.settings
        deadline = monotonic() + settings.timeout
        document = await self._get(settings.first_url, deadline)
        if not settings.jwks_url:
            document = await self._get(self._discovered_url(document), deadline)
        return usable_keys(document, settings.algorithms)

    def _discovered_url(self, document: dict[str, Any]) -> str:
        named, url = document.get("issuer"), str(document.get("jwks_uri"))
        if named != self.settings.issuer:  # OpenID Connect Discovery 1.0 §4.3
            raise KeysUnavailable(f"discovery names another issuer, {named!r:.200}")
        # A remote provider has no business pointing at this machine's own ports.
        if self._is_https and not url.startswith("https:"):
            raise KeysUnavailable("the discovered jwks_uri must be https://")
        try:
            return fetchable(url)
        except ValueError as error:
            raise KeysUnavailable(f"the discovered jwks_uri: {error}") from None

    async def _get(self, url: str, deadline: float) -> dict[str, Any]:
        shown = url.partition("?")[0][:200]  # a query may hold a secret
        try:
            document = json.loads(await self._download(url, max(deadline - monotonic(), 0.001)))
        except HTTPStreamClosedError:
            raise KeysUnavailable(f"{shown} broke off, or is over {_MAX_DOCUMENT_KB} KB") from None
        except (OSError, HTTPClientError, HTTPInputError) as error:
            raise KeysUnavailable(f"{shown}: {error}") from None
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict):
            raise KeysUnavailable(f"{shown} is not a JSON object")
        return document

    async def _download(self, url: str, timeout: float) -> bytes:
        limit = _MAX_DOCUMENT_KB * 1024
        client = SimpleAsyncHTTPClient(force_instance=True, max_buffer_size=limit)
        reply = client.fetch(
            url,
            headers={"Accept": "application/json", "User-Agent": "jaot-gateway"},
            connect_timeout=timeout,
            request_timeout=timeout,
            follow_redirects=False,
            decompress_response=False,
            ssl_options=self._tls,
        )
        # Tornado can't cancel a fetch, and logs a traceback if a cancelled one fails. So it is
        # left to run out, and its outcome is marked as seen.
        reply.add_done_callback(lambda done: done.exception())
        reply.add_done_callback(lambda done: client.close())
        await asyncio.wait([reply])
        return reply.result().body
