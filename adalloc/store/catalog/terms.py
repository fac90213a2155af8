"""Each shard's own copy of the campaigns' limits, which its scripts enforce."""

import asyncio
from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from math import inf
from secrets import randbits, token_hex
from typing import Any

import msgspec

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.campaigns.slices import even_share, grain_of
from adalloc.core.durations import DAY
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.catalog.pages import in_pages
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.accounts import to_parts
from adalloc.store.ledger.epochs import enter_epoch
from adalloc.store.ledger.ledger import Days, read_meta
from adalloc.store.rows import EditStep

_MAX_ROUNDS = 20
_STAGED_SECONDS = 600
_GRACE = 31 * DAY  # a flight that is extended by so much keeps its users' counts
_OF_ADVERTISER: dict[str, Any] = {
    "is_advertiser": True,
    "house": False,
    "counts_impressions": False,
    "starts": -inf,
    "ends": inf,
}


def next_version(last: int) -> int:
    """A random step, so that an edit which a failover has lost is not taken for a later one."""
    return last + 1 + randbits(16)


async def commit(catalog: Catalog, last: int, version: int, edited: Sequence[Entry]) -> bool:
    """Change the catalog and the home shard's terms at once, if `last` is still the latest."""
    return await send_terms(catalog, catalog.ledger.home, last, version, edited, to_catalog=True)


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
    to_catalog: bool = False,
) -> bool:
    """Returns whether the shard is now at `version`, which it will be only if it was at `last`."""
    # Advertisers first, so that no page has a campaign whose advertiser has no account yet.
    edited = sorted(edited, key=lambda entry: not isinstance(entry.party, Advertiser))
    ledger, by_key = catalog.ledger, ChainMap({e.party.key: e for e in edited}, catalog.by_key)
    days = catalog.days(*{entry.party.timezone for entry in edited})
    pages: list[dict[str, Any]] = []
    with_texts = ((entry, entry.to_json() if to_catalog else "") for entry in edited)
    for own in in_pages(with_texts, lambda each: len(each[1])) if edited else [[]]:
        terms = [_terms(entry, by_key, shard.index, len(ledger.shards)) for entry, _ in own]
        texts = [cell for entry, text in own if text for cell in (entry.number, text)]
        pages.append({"terms": terms, "days": days, "entries": texts})
        await asyncio.sleep(0)
    pages[-1] |= {"version": version, "numbers": [entry.number for entry in edited if to_catalog]}

    edit: dict[str, Any] = {"last": last, "version": version}
    staged = shard.keys.staged_pages(token_hex(8))
    if len(pages) == 1:
        edit["page"] = pages[0]
    else:
        edit["pages"] = len(pages)
        for page in map(msgspec.msgpack.encode, pages):
            await shard.pipeline([("RPUSH", staged, page), ("EXPIRE", staged, _STAGED_SECONDS)])
    return await _run_edit(catalog, shard, staged, [msgspec.msgpack.encode(edit)], days)


async def finish_edit(catalog: Catalog, shard: Shard) -> None:
    """Apply the pages that are left of an edit whose author may have died."""
    await _run_edit(catalog, shard, shard.keys.staged_pages(""), [], catalog.days())


async def _run_edit(
    catalog: Catalog, shard: Shard, staged: bytes, arguments: list[bytes], days: Days
) -> bool:
    await enter_epoch(catalog.ledger, shard)  # a new one must note the accounts before they change
    own, step = shard.keys, EditStep.AGAIN
    keys = [own.catalog, own.next_catalog, own.edits, own.edit_pages, staged]
    while step == EditStep.AGAIN:
        step = await catalog.ledger.run(shard, "edit", keys, arguments, days, replicated=True)
    return step == EditStep.DONE


def _terms(entry: Entry, by_key: Mapping[str, Entry], shard: int, shards: int) -> dict[str, Any]:
    """What the Lua scripts need to know of a campaign or an advertiser."""
    party, grain = entry.party, grain_of(entry.party)
    place = (shard + entry.number) % shards  # so that odd impressions do not all go to shard 0
    return (_of_campaign(party, by_key) if isinstance(party, Campaign) else _OF_ADVERTISER) | {
        "number": entry.number,
        "id": party.id,
        "unedited": entry.created_in == entry.edited_in,
        "has_new_unit": any(edit.field == "unit" for edit in entry.edits),
        "status": "deleted" if entry.deleted else "paused" if party.paused else "on",
        "timezone": party.timezone,
        "caps": party.caps,
        "budget": to_parts(party.budget_nanos),
        "daily_budget": to_parts(party.daily_budget_nanos),
        # This shard's first slices. They have nothing to do with a sponsorship's `share`.
        "share": to_parts(even_share(party.budget_nanos, grain, shards)[place]),
        "day_share": to_parts(even_share(party.daily_budget_nanos, grain, shards)[place]),
    }


def _of_campaign(campaign: Campaign, by_key: Mapping[str, Entry]) -> dict[str, Any]:
    advertiser = campaign.advertiser and by_key[Advertiser.key_for(campaign.advertiser)]
    has_flight_cap = any(cap.window_seconds == inf for cap in campaign.caps)
    # Left out unless they apply, since every charge pays for what it unpacks.
    optional = {
        "categories": sorted(campaign.labels),
        "per_page": campaign.per_page != 1 and campaign.slots_on_a_page,
        "by_event": campaign.billing == "event",
        "by_click": bool(campaign.cpc),  # for the holds of format 3
        "has_schedule": bool(campaign.schedule),
        "kept_until": has_flight_cap and campaign.end and campaign.ends_at + _GRACE,
    }
    return {
        **{name: value for name, value in optional.items() if value},
        **({"advertiser": advertiser.number} if advertiser else {}),
        "house": campaign.house,
        "counts_impressions": campaign.unit == "impressions",
        "starts": campaign.starts_at,
        "ends": campaign.ends_at,
    }
