"""The store's format version."""

from jaot_gateway.errors import SetupError
from jaot_gateway.store.layout import FORMAT_VERSION, Layout
from jaot_gateway.store.link import Link, Script

_SCRIPT = Script("format")


async def claim_format(link: Link, layout: Layout) -> None:
    """Marks an empty store as this format, and refuses a store of another."""
    found = await link.run(_SCRIPT, [layout.format, layout.feed], [FORMAT_VERSION])
    if found != str(FORMAT_VERSION):
        raise SetupError(
            f"The store has format {found}, which is newer than this release's format "
            f"{FORMAT_VERSION}. Upgrade jaot-gateway; nothing was changed."
        )
