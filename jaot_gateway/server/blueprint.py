"""A config with the secrets it names read in: all that a worker needs to start or reload."""

from dataclasses import dataclass, field
from operator import attrgetter

from jaot_gateway.accounts.signing import signing_secrets
from jaot_gateway.config import Config
from jaot_gateway.errors import SetupError

_FIXED_AT_START = ("server.listen", "server.workers", "server.http", "ops.listen", "store")


@dataclass(frozen=True, slots=True)
class Blueprint:
    config: Config
    signing_secrets: tuple[str, ...] = field(repr=False)

    @classmethod
    def of(cls, config: Config) -> "Blueprint":
        return cls(config, signing_secrets(config))

    def reloaded(self, config: Config) -> "Blueprint":
        """All of the new config applies, or none of it."""
        fixed = [
            name
            for name in _FIXED_AT_START
            if attrgetter(name)(config) != attrgetter(name)(self.config)
        ]
        if bool(config.server.tls) != bool(self.config.server.tls):
            fixed.append("server.tls (on or off)")
        if fixed:
            raise SetupError(f"A change to {', '.join(fixed)} needs a restart")
        return self.of(config)
