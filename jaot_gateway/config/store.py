"""The `store` section."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from jaot_gateway.config.tls import ClientTls
from jaot_gateway.config.values import FilePath, Misplaced, Name, Section, Timeout, default

EMBEDDED = "embedded"
_SCHEMES = ("redis", "rediss", "unix")


class Store(Section):
    url: SecretStr = default(EMBEDDED)
    """`embedded`, or a `redis://`, `rediss://` or `unix://` URL."""
    data_dir: FilePath = default("data")
    """Holds the embedded store and generated secrets."""
    namespace: Name = "jaot"
    """Starts every Redis key, so installations can share a server."""
    timeout: Timeout = default("2s")
    """For one operation; after it the caller gets 503."""
    tls: ClientTls | None = None

    @property
    def is_embedded(self) -> bool:
        return self.url.get_secret_value() == EMBEDDED

    @field_validator("url")
    @classmethod
    def _known_scheme(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        if text != EMBEDDED and text.partition("://")[0] not in _SCHEMES:
            raise ValueError(f"must be `{EMBEDDED}` or start with {'://, '.join(_SCHEMES)}://")
        try:
            _ = urlsplit(text).port
        except ValueError:
            raise ValueError("the host or port is malformed") from None
        return url

    @model_validator(mode="after")
    def _tls_needs_rediss(self) -> Self:
        if self.tls and not self.url.get_secret_value().startswith("rediss"):
            raise Misplaced((("tls",), "does nothing unless `url` starts with rediss"))
        return self
