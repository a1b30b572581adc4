"""The store's format version."""

from jaot_gateway.errors import SetupError
from jaot_gateway.store.layout import FORMAT_VERSION, Layout
from jaot_gateway.store.link import Link, Script

_SCRIPT = Script("format")


async def claim_format(link: Link, layout: Layout) -> None:
    """Marks an empty store as this format, and refuses a store of another."""
    _accept(await link.run(_SCRIPT, [layout.format, layout.feed], [FORMAT_VERSION]), layout)


async def inspect_format(link: Link, layout: Layout) -> None:
    """Refuses a store of another format, and writes nothing."""
    found = await link.ask(layout.format, "GET", layout.format)
    if found is not None:
        _accept(found, layout)


def _accept(found: str, layout: Layout) -> None:
    if found == str(FORMAT_VERSION):
        return
    if found.isdecimal() and found != "0":
        raise SetupError(
            f"The store has format {found}, which is newer than this release's format "
            f"{FORMAT_VERSION}. Upgrade jaot-gateway; nothing was changed."
        )
    raise SetupError(
        f"The store's key {layout.format} holds something that jaot-gateway did not write. "
        "Choose another store.namespace; nothing was changed."
    )
