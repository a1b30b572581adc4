"""Certificate settings. Each builds its context when read, so a bad file fails `check`."""

import ssl
from pathlib import Path
from typing import Self

from pydantic import model_validator

from jaot_gateway.config.values import ReadableFile, Section


def _refuse_passphrase() -> bytes:
    raise ValueError("the key has a passphrase; give an unencrypted key")


def _load_pair(context: ssl.SSLContext, cert: Path, key: Path | None) -> None:
    try:
        context.load_cert_chain(cert, key, _refuse_passphrase)
    except OSError:
        raise ValueError(f"{cert} and {key} are not a PEM certificate and its key") from None


class ServerTls(Section):
    cert: ReadableFile
    """PEM certificate, followed by its chain."""
    key: ReadableFile
    """PEM private key."""

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.set_alpn_protocols(["http/1.1"])
        _load_pair(context, self.cert, self.key)
        return context

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.context()
        return self


class ClientTls(Section):
    ca: ReadableFile | None = None
    """PEM bundle to trust in place of the system's."""
    cert: ReadableFile | None = None
    """PEM client certificate."""
    key: ReadableFile | None = None
    """PEM private key of the client certificate."""

    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError:
            raise ValueError(f"{self.ca} holds no PEM certificate") from None
        if self.cert:
            _load_pair(context, self.cert, self.key)
        return context

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if bool(self.cert) != bool(self.key):
            raise ValueError("`cert` and `key` go together")
        self.context()
        return self


class UpstreamTls(ClientTls):
    server_name: str | None = None
    """Name to ask for and verify, in place of the target's host."""
