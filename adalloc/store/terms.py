"""Each shard's own copy of the campaigns' limits, which its scripts enforce."""

from collections.abc import Collection, Sequence
from math import inf
from typing import Any

import msgspec

from adalloc.core.slices import even_share, grain_of
from adalloc.store.accounts import to_parts
from adalloc.store.catalog import Catalog, Entry
from adalloc.store.errors import StoreError
from adalloc.store.ledger import read_meta
from adalloc.store.shard import Shard

_MAX_ROUNDS = 20


async def commit(catalog: Catalog, last: int, version: int, edited: Sequence[Entry]) -> bool:
    """Change the catalog and the home shard's terms at once, if `last` is still the latest."""
    home = catalog.ledger.home
    texts = [{"number": entry.number, "json": entry.to_json()} for entry in edited]
    keys = [home.keys.catalog, home.keys.edits]
    return await send_terms(catalog, home, last, version, edited, keys, entries=texts)


async def update_terms(catalog: Catalog, shard: Shard) -> None:
    """Make a shard agree with the catalog: it may have missed edits, or kept one that was lost."""
    for _ in range(_MAX_ROUNDS):
        # The shard first. It cannot then be ahead merely because the copy of the catalog is old.
        last = int((await read_meta(shard)).get(b"version", 0))
        await catalog.refresh()
        if last == catalog.version:
            return
        since = last if last in catalog.past_versions else 0
        missed = [entry for entry in catalog.by_number.values() if entry.edited_in > since]
        if await send_terms(catalog, shard, last, catalog.version, missed):
            return
    raise StoreError(f"{shard} is being edited too often at once")


async def send_terms(
    catalog: Catalog,
    shard: Shard,
    last: int,
    version: int,
    edited: Collection[Entry],
    keys: Sequence[bytes] = (),
    **more: object,
) -> bool:
    """Returns whether the shard is now at `version`, which it will be only if it was at `last`."""
    ledger = catalog.ledger
    terms = [_terms(entry, shard.index, len(ledger.shards)) for entry in edited]
    edit = msgspec.msgpack.encode({"last": last, "version": version, "terms": terms, **more})
    days = catalog.days(*{entry.campaign.timezone for entry in edited})
    return bool(await ledger.run(shard, "edit", keys, [edit], days, replicated=True))


def _terms(entry: Entry, shard: int, shards: int) -> dict[str, Any]:
    """What the Lua scripts need to know of a campaign."""
    campaign = entry.campaign
    grain = grain_of(campaign)
    place = (shard + entry.number) % shards  # so that odd impressions do not all go to shard 0
    return {
        "number": entry.number,
        "unedited": entry.created_in == entry.edited_in,
        "status": "deleted" if entry.deleted else "paused" if campaign.paused else "on",
        "house": campaign.house,
        "counts_impressions": campaign.unit == "impressions",
        "starts": campaign.start.timestamp() if campaign.start else -inf,
        "ends": campaign.end.timestamp() if campaign.end else inf,
        "timezone": campaign.timezone,
        "caps": campaign.caps,
        "budget": to_parts(campaign.budget_nanos),
        "daily_budget": to_parts(campaign.daily_budget_nanos),
        "share": to_parts(even_share(campaign.budget_nanos, grain, shards)[place]),
        "day_share": to_parts(even_share(campaign.daily_budget_nanos, grain, shards)[place]),
    }
