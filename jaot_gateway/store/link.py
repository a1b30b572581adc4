"""The connection to Redis. Every wait is bounded, and every failure is a StoreUnavailable."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError, RedisError

from jaot_gateway.config.store import Store as StoreSettings
from jaot_gateway.errors import SetupError, StoreUnavailable

MAX_CONNECTIONS = 16


class Script:
    """The named files of lua/, joined into one program."""

    def __init__(self, *names: str) -> None:
        folder = files(__package__) / "lua"
        self.source = "\n".join((folder / f"{name}.lua").read_text() for name in names)
        self.sha = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


class Link:
    def __init__(self, url: str, settings: StoreSettings) -> None:
        self._url = url
        self._settings = settings
        options: dict[str, Any] = {}
        if tls := settings.tls:
            named = {"ssl_ca_certs": tls.ca, "ssl_certfile": tls.cert, "ssl_keyfile": tls.key}
            options = {option: str(path) for option, path in named.items() if path}
        try:
            pool = BlockingConnectionPool.from_url(
                url,
                max_connections=MAX_CONNECTIONS,
                decode_responses=True,
                protocol=2,
                # `client` bounds the whole operation, which is cheaper than bounding each read.
                timeout=None,
                socket_timeout=None,
                # A script that lost its reply may have run, so it is never sent again.
                retry=Retry(NoBackoff(), 0),
                **options,
            )
        except ValueError:
            raise SetupError("store.url has an option that is not valid") from None
        self._redis = Redis.from_pool(pool)

    def another(self) -> "Link":
        """To the same store, sharing no connection with this one."""
        return Link(self._url, self._settings)

    @asynccontextmanager
    async def client(self, timeout: float | None = None) -> AsyncIterator[Redis]:
        """The server that holds the records, for one operation."""
        timeout = timeout or self._settings.timeout
        try:
            async with asyncio.timeout(timeout):
                yield self._redis
        except TimeoutError:
            raise StoreUnavailable(f"no answer within {timeout:g} s") from None
        except (RedisError, OSError) as error:
            raise StoreUnavailable(str(error)) from None

    async def run(self, script: Script, keys: Sequence[str], args: Sequence[str | int]) -> Any:
        async with self.client() as redis:
            try:
                return await redis.evalsha(script.sha, len(keys), *keys, *args)
            except NoScriptError:
                return await redis.eval(script.source, len(keys), *keys, *args)

    async def disconnect(self) -> None:
        """Drops idle connections, which may have died silently. New ones open on demand."""
        await self._redis.connection_pool.disconnect(inuse_connections=False)

    async def close(self) -> None:
        await self._redis.aclose()
