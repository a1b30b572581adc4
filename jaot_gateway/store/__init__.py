"""All that knows Redis. docs/store.md describes the layout."""

from jaot_gateway.store.store import Store, open_store

__all__ = ["Store", "open_store"]
