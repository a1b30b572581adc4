"""The `store` section."""

from typing import Annotated, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from jaot_gateway.config.store_url import parse_store_url
from jaot_gateway.config.tls import ClientTls
from jaot_gateway.config.values import FilePath, Misplaced, Name, Section, Timeout, default

EMBEDDED = "embedded"


class Store(Section):
    url: SecretStr = default(EMBEDDED)
    """`embedded`, or a URL: `redis://`, `unix://`, `redis+sentinel://` or `redis+cluster://`."""
    data_dir: FilePath = default("data")
    """Holds the embedded store and generated secrets."""
    namespace: Name = "jaot"
    """Starts every Redis key, so installations can share a server."""
    timeout: Timeout = default("2s")
    """For one operation; after it the caller gets 503."""
    wait_for_replicas: Annotated[int, Field(ge=0, le=100)] = 0
    """Replicas that must have a change before it is acknowledged; with fewer, 503."""
    tls: ClientTls | None = None
    """`ca`, `cert` and `key` as for an upstream, with a URL that starts with `rediss`."""

    @property
    def is_embedded(self) -> bool:
        return self.url.get_secret_value() == EMBEDDED

    @field_validator("url")
    @classmethod
    def _readable(cls, url: SecretStr) -> SecretStr:
        if url.get_secret_value() != EMBEDDED:
            parse_store_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _all_have_effect(self) -> Self:
        problems = []
        if self.tls and (self.is_embedded or not parse_store_url(self.url.get_secret_value()).tls):
            problems.append((("tls",), "does nothing unless `url` starts with rediss"))
        if self.wait_for_replicas and self.is_embedded:
            problems.append((("wait_for_replicas",), "the embedded store has no replicas"))
        if problems:
            raise Misplaced(*problems)
        return self
