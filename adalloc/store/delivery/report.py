"""Delivery as it is asked for: in a time zone, and by hour, day, advertiser or creative."""

from collections.abc import AsyncIterator, Iterator
from dataclasses import replace
from itertools import islice
from math import inf

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from adalloc.core.durations import HOUR
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.editor import UnknownCampaignError
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.by_the_clock import ByTheClock
from adalloc.store.delivery.quarters import UNBILLED, Line, stream_delivery
from adalloc.store.delivery.query import Query
from adalloc.store.delivery.rows import Part, Row, Tally, rows_of
from adalloc.store.rows import ACCOUNT

_PAGE = 50


async def fitted(catalog: Catalog, query: Query) -> Query:
    """With columns for clicks, if any campaign can have some. Other reports stay as they were."""
    await catalog.refresh()
    parties = (entry.party for entry in catalog.by_number.values())
    has_clicks = any(isinstance(p, Campaign) and (p.creatives or p.cpc) for p in parties)
    for shard in catalog.ledger.shards:
        if not has_clicks:
            packed = await catalog.ledger.run(shard, "read_accounts")
            has_clicks = bool(np.frombuffer(packed, ACCOUNT.dtype)["clickable"].any())
    only = _find(catalog, Campaign, query.campaign_id)
    last_end = only.party.ends_at if only and isinstance(only.party, Campaign) else inf
    return replace(query, has_clicks=has_clicks, now=catalog.ledger.clock(), last_end=last_end)


async def report(catalog: Catalog, query: Query) -> AsyncIterator[list[Row]]:
    """Pages of rows, in the order of time and then of the campaigns' creation. Some are empty."""
    only = _find(catalog, Campaign, query.campaign_id)
    _find(catalog, Advertiser, query.advertiser)
    by_the_clock = ByTheClock(catalog, query, only)

    def pages(label: str, tally: Tally) -> Iterator[list[Row]]:
        rows = rows_of(by_the_clock.add_to(tally, label), catalog, query, label)
        return iter(lambda: list(islice(rows, _PAGE)), [])

    async for label, tally in _by_period(catalog, query, only):
        for each in (*by_the_clock.labels_before(label), label) if tally else ():
            for page in pages(each, tally if each == label else Tally()):
                yield page
        yield []
    for later in by_the_clock.labels_before(None):
        for page in pages(later, Tally()):
            yield page


async def _by_period(
    catalog: Catalog, query: Query, only: Entry | None
) -> AsyncIterator[tuple[str, Tally]]:
    """Each hour or day with its delivery. After each read, an empty one gives way."""
    quarter, label, tally = -1.0, "", Tally()
    async for page in stream_delivery(catalog.ledger, *query.period, only.number if only else None):
        if any(max(line.number, line.payer - 1) not in catalog.by_number for line, _ in page):
            await catalog.refresh()
        for line, totals in page:
            advertiser = _who_paid(line, catalog)
            if query.advertiser not in (None, advertiser):
                continue
            if line.quarter != quarter:
                quarter = line.quarter
                if (next_label := query.label(int(quarter * HOUR))) != label:
                    yield label, tally
                    label, tally = next_label, Tally()
            creative = "" if line.creative == UNBILLED else line.creative
            tally.add(line.number, Part(advertiser, creative), totals)
        yield label, Tally()
    yield label, tally


def _who_paid(line: Line, catalog: Catalog) -> str | None:
    if line.payer:
        payer = catalog.by_number.get(line.payer - 1)
        return payer.party.id if payer and payer.number != line.number else None
    campaign = catalog.by_number.get(line.number)
    return campaign.early_advertiser_at((line.quarter + 1 / 4) * HOUR) if campaign else None


def _find(catalog: Catalog, kind: type[Party], id: str | None) -> Entry | None:
    entry = None if id is None else catalog.find(kind, id)
    if id is not None and entry is None:
        raise UnknownCampaignError(f"id: there is no {kind_of(kind)} {id!r}")
    return entry
