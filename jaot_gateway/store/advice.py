"""Server settings under which the store, which is the only record, could lose it."""

from contextlib import suppress

from redis.exceptions import ResponseError

from jaot_gateway.store.link import Link


async def durability_warnings(link: Link) -> list[str]:
    warnings = []
    async with link.client() as redis:
        with suppress(ResponseError):  # a hosted server may forbid INFO or CONFIG
            info = await redis.info()
            if info.get("maxmemory") and (policy := info["maxmemory_policy"]) != "noeviction":
                warnings.append(
                    f"The store can evict records (maxmemory-policy {policy}); set noeviction"
                )
            if not info.get("aof_enabled") and not (await redis.config_get("save")).get("save"):
                warnings.append("The store keeps nothing on disk; set appendonly yes")
    return warnings
