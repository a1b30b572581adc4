"""All that knows Redis. docs/store.md describes the layout."""

from jaot_gateway.store.store import Store, inspect_store, open_store

__all__ = ["Store", "inspect_store", "open_store"]
