"""Campaigns whose creation a failover has lost, after they had begun to spend.

Their accounts live on, in other shards and in the workers' copies. Each goes back into the catalog
as deleted. So it keeps its number and its spend, and no later campaign inherits either.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.fees import after_edit
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.money import UNLIMITED, to_units
from adalloc.logs import log
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.catalog.stored_terms import read_terms
from adalloc.store.catalog.terms import commit, next_version
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import UnreachableError
from adalloc.store.ledger.accounts import from_parts

_TRIES = 10


async def adopt(catalog: Catalog, entries: Sequence[Entry]) -> None:
    """Those that the catalog lacks. They come in order, so as a rule each gets its old number."""
    for _ in range(_TRIES):
        await catalog.refresh()
        last, version = catalog.version, next_version(catalog.version)
        now = catalog.ledger.clock()
        lost = (
            replace(entry, instalments=after_edit(entry.instalments, None, entry.created_at, now))
            for entry in entries
            if entry.party.key not in catalog.by_key
        )
        orphans = [
            # `created_in=0` marks it as old. Each shard would give a new one a fresh slice.
            replace(entry, number=number, deleted=True, filed=None, created_in=0, edited_in=version)
            for number, entry in enumerate(lost, len(catalog.by_number))
        ]
        if not orphans:
            return
        if await commit(catalog, last, version, orphans):
            ids = [entry.party.id for entry in orphans]
            log.error("the store has lost campaigns, which now read as deleted", campaigns=ids)
    raise UnreachableError("lost campaigns could not be kept yet, since the others keep changing")


async def adopt_from_terms(catalog: Catalog, shard: Shard) -> None:
    """Where no worker remembers them, the shard's terms say who they were."""
    count = await shard.call("HLEN", shard.keys.terms)
    await catalog.refresh()  # afterwards, so that a campaign which is merely new is known
    if numbers := range(len(catalog.by_number), count):
        now = catalog.ledger.clock()
        await adopt(catalog, [_entry(terms, now) for terms in await read_terms(shard, numbers)])


def _entry(terms: dict[str, Any], now: float) -> Entry:
    fields = {
        "id": terms.get("id", f"lost-{terms['number']}"),  # release 1.1 did not note it
        "unit": "impressions" if terms["counts_impressions"] else "money",
        "timezone": terms["timezone"],
        "budget": _budget(terms["budget"]),
        "daily_budget": _budget(terms["daily_budget"]),
    }
    if terms.get("is_advertiser"):
        del fields["unit"]
    party = (Advertiser if terms.get("is_advertiser") else Campaign).parse(fields)
    return Entry(terms["number"], party, now, PlanOrigin(now), created_in=0, edited_in=0)


def _budget(parts: Iterable[float]) -> object:
    [nanos] = from_parts(parts)
    return None if nanos == UNLIMITED else to_units(nanos)
