"""Delivery as it is asked for: in a time zone, by hour, by day or in total."""

from collections.abc import AsyncIterator, Set
from dataclasses import replace
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from adalloc.core.durations import HOUR
from adalloc.core.money import to_units
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.editor import UnknownCampaignError
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.idle import Idle
from adalloc.store.delivery.quarters import Line, Totals, stream_delivery
from adalloc.store.delivery.query import Query
from adalloc.store.rows import ACCOUNT

_PAGE = 50


Row = dict[str, Any]  # by the query's columns
_Delivered = dict[int, dict[str, Totals]]  # by campaign, and then by creative


async def fitted(catalog: Catalog, query: Query) -> Query:
    """With columns for clicks, if any campaign can have some. Other reports stay as they were."""
    await catalog.refresh()
    parties = (entry.party for entry in catalog.by_number.values())
    has_clicks = any(isinstance(p, Campaign) and (p.creatives or p.cpc) for p in parties)
    for shard in catalog.ledger.shards:
        if not has_clicks:
            packed = await catalog.ledger.run(shard, "read_accounts")
            has_clicks = bool(np.frombuffer(packed, ACCOUNT.dtype)["clickable"].any())
    return replace(query, has_clicks=has_clicks)


async def report(catalog: Catalog, query: Query) -> AsyncIterator[list[Row]]:
    """Pages of rows, in the order of time and then of the campaigns' creation. Some are empty."""
    only = _find(catalog, Campaign, query.campaign_id)
    payer = _find(catalog, Advertiser, query.advertiser)
    idle = Idle(catalog, query, only)
    async for label, delivered in _by_period(catalog, query, only, payer):
        for earlier in idle.labels_before(label) if delivered else ():
            async for rows in _rows(catalog, query, earlier, {}, idle.running(earlier)):
                yield rows
        if delivered:
            async for rows in _rows(catalog, query, label, delivered, idle.running(label)):
                yield rows
        yield []
    for later in idle.labels_before(None):
        async for rows in _rows(catalog, query, later, {}, idle.running(later)):
            yield rows


async def _by_period(
    catalog: Catalog, query: Query, only: Entry | None, payer: Entry | None
) -> AsyncIterator[tuple[str, _Delivered]]:
    """Each hour or day with its delivery. After each read, an empty one gives way."""
    quarter, label = -1.0, ""
    delivered: _Delivered = {}
    async for page in stream_delivery(catalog.ledger, *query.period, only.number if only else None):
        for line, totals in page:
            if payer and not _was_paid_by(payer, line, catalog):
                continue
            if line.quarter != quarter:
                quarter = line.quarter
                if (next_label := query.label(int(quarter * HOUR))) != label:
                    yield label, delivered
                    label, delivered = next_label, {}
            own = delivered.setdefault(line.number, {})
            own[line.creative] = totals.plus(own[line.creative]) if line.creative in own else totals
        yield label, {}
    yield label, delivered


def _was_paid_by(advertiser: Entry, line: Line, catalog: Catalog) -> bool:
    if line.payer or not (campaign := catalog.by_number.get(line.number)):
        return line.payer == advertiser.number + 1
    return campaign.early_advertiser_at((line.quarter + 1 / 4) * HOUR) == advertiser.party.id


def _find(catalog: Catalog, kind: type[Party], id: str | None) -> Entry | None:
    entry = None if id is None else catalog.find(kind, id)
    if id is not None and entry is None:
        raise UnknownCampaignError(f"id: there is no {kind_of(kind)} {id!r}")
    return entry


async def _rows(
    catalog: Catalog, query: Query, label: str, delivered: _Delivered, running: Set[int]
) -> AsyncIterator[list[Row]]:
    if delivered.keys() - catalog.by_number.keys():
        await catalog.refresh()
    # A campaign that a failover has lost is left out until a worker has put it back.
    numbers = sorted((delivered.keys() | running) & catalog.by_number.keys())
    for first in range(0, len(numbers), _PAGE):
        yield [
            row
            for number in numbers[first : first + _PAGE]
            for row in _rows_of(catalog.by_number[number], query, label, delivered.get(number, {}))
        ]


def _rows_of(entry: Entry, query: Query, label: str, by_creative: dict[str, Totals]) -> list[Row]:
    campaign, end = entry.party, query.span_of(label)[1]
    if not isinstance(campaign, Campaign):
        return []
    total = reduce(Totals.plus, by_creative.values()) if by_creative else Totals()
    # A day's goal is the daily budget, if there was one. Any other is the flight's.
    daily = entry.budget_at("daily_budget", end) if query.by == "day" else None
    goal = entry.budget_at("budget", end) if daily is None else daily
    whole: dict[str, Any] = {
        query.by: label,
        "campaign_id": campaign.id,
        "name": campaign.name,
        "unit": campaign.unit,
        "goal": goal,
        "spent": to_units(total.spent),
        "impressions": total.impressions,
        "revenue": to_units(total.revenue),
        "clicks": total.clicks,
    }
    if query.with_goals:
        whole["ecpm"] = _ratio(1000 * whole["revenue"], total.impressions)
        whole["share_of_goal"] = _ratio(whole["spent"], goal)
    parts = [whole]
    if query.by == "creative":
        # What a campaign showed without a creative has a row too, so that its rows add up.
        has_rows = campaign.creatives or campaign.cpc or total.clicks or any(by_creative)
        parts = [
            whole
            | {"creative_id": id or None, "impressions": each.impressions, "clicks": each.clicks}
            for id, each in sorted(by_creative.items())
            if has_rows and (each.impressions > 0 or each.clicks)
        ]
    rows = []
    for cells in parts:
        cells["click_rate"] = click_rate(cells["clicks"], cells["impressions"])
        rows.append({name: cells[name] for name in query.columns})
    return rows


def _ratio(part: Decimal, whole: Decimal | int | None) -> Decimal | None:
    return Decimal(f"{part / whole:.6f}".rstrip("0").rstrip(".")) if whole else None


def click_rate(clicks: int, impressions: int) -> Decimal | None:
    return round(Decimal(clicks) / impressions, 6).normalize() if impressions > 0 else None
