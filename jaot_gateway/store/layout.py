"""Key names. Those of single records are built in lua/prelude.lua, from `records`."""

import hashlib
from dataclasses import dataclass

FORMAT_VERSION = 1


@dataclass(frozen=True, slots=True)
class Layout:
    namespace: str

    @property
    def format(self) -> str:
        """The one key with no version in its name, so that any release can find it."""
        return f"{{{self.namespace}}}:format"

    @property
    def records(self) -> str:
        """The braces are a hash tag: all records share a Cluster slot, so scripts stay atomic."""
        return f"{{{self.namespace}}}:v{FORMAT_VERSION}:"

    @property
    def feed(self) -> str:
        return self.records + "feed"

    @property
    def fence(self) -> str:
        """Written before each wait for replicas."""
        return self.records + "fence"

    def counter(self, name: str) -> str:
        """No hash tag, so counters spread over all slots."""
        return f"{self.namespace}:v{FORMAT_VERSION}:rate:{opaque(name)}"


def opaque(text: str) -> str:
    """Users' text as part of a key name: of fixed length, and unable to forge a separator."""
    return hashlib.sha256(text.encode()).hexdigest()[:32]
