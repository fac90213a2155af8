"""Delivery as it is asked for: in a time zone, by hour, by day or in total."""

from collections.abc import AsyncIterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from adalloc.core.money import to_units
from adalloc.store.catalog.catalog import Catalog, Entry
from adalloc.store.catalog.editor import UnknownCampaignError
from adalloc.store.delivery.creatives import Counts, read_creatives
from adalloc.store.delivery.idle import Idle
from adalloc.store.delivery.quarters import Delivery, stream_delivery
from adalloc.store.delivery.query import Query

_PAGE = 50


Row = dict[str, Any]  # by the query's columns


async def fitted(catalog: Catalog, query: Query) -> Query:
    """With columns for clicks, if any campaign can have some. Other reports stay as they were."""
    await catalog.refresh()
    parties = (entry.party for entry in catalog.by_number.values())
    has_clicks = any(isinstance(p, Campaign) and (p.creatives or p.cpc) for p in parties)
    for shard in catalog.ledger.shards:
        has_clicks = has_clicks or bool(await shard.call("EXISTS", shard.keys.creatives))
    return replace(query, has_clicks=has_clicks)


async def report(catalog: Catalog, query: Query) -> AsyncIterator[list[Row]]:
    """Pages of rows, in the order of time and then of the campaigns' creation. Some are empty."""
    only = _find(catalog, Campaign, query.campaign_id)
    _find(catalog, Advertiser, query.advertiser)
    idle = Idle(catalog, query, only)
    async for label, totals in _totals(catalog, query, only):
        for earlier in idle.labels_before(label) if totals else ():
            async for rows in _rows(catalog, query, earlier, idle.zeros(earlier)):
                yield rows
        async for rows in _rows(catalog, query, label, totals and idle.zeros(label) | totals):
            yield rows
        yield []
    for later in idle.labels_before(None):
        async for rows in _rows(catalog, query, later, idle.zeros(later)):
            yield rows


async def _totals(
    catalog: Catalog, query: Query, only: Entry | None
) -> AsyncIterator[tuple[str, dict[int, Delivery]]]:
    """Each hour or day with its delivery by campaign. After each read, an empty one gives way."""
    quarter, label = -1, ""
    totals: dict[int, Delivery] = {}
    async for page in stream_delivery(catalog.ledger, *query.period, only.number if only else None):
        for each in page:
            if each.since != quarter and query.label(quarter := each.since) != label:
                yield label, totals
                label, totals = query.label(quarter), {}
            totals[each.number] = each.plus(totals.get(each.number))
        yield label, {}
    yield label, totals


def _find(catalog: Catalog, kind: type[Party], id: str | None) -> Entry | None:
    entry = None if id is None else catalog.find(kind, id)
    if id is not None and entry is None:
        raise UnknownCampaignError(f"id: there is no {kind_of(kind)} {id!r}")
    return entry


async def _rows(
    catalog: Catalog, query: Query, label: str, totals: dict[int, Delivery]
) -> AsyncIterator[list[Row]]:
    if totals.keys() - catalog.by_number.keys():
        await catalog.refresh()
    # A campaign that a failover has lost is left out until a worker has put it back.
    numbers = sorted(totals.keys() & catalog.by_number.keys())
    (start, end), (since, until) = query.span_of(label), query.period
    for first in range(0, len(numbers), _PAGE):
        page, counts = numbers[first : first + _PAGE], dict[int, Counts]()
        if query.has_clicks:
            counts = await read_creatives(catalog.ledger, page, max(start, since), min(end, until))
        yield [
            row
            for n in page
            for row in _rows_of(catalog.by_number[n], query, label, totals[n], counts.get(n, {}))
        ]


def _rows_of(entry: Entry, query: Query, label: str, total: Delivery, counts: Counts) -> list[Row]:
    campaign, end = entry.party, query.span_of(label)[1]
    if not isinstance(campaign, Campaign) or query.advertiser not in (None, campaign.advertiser):
        return []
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
        "clicks": sum(each["clicks"] for each in counts.values()),
    }
    if query.with_goals:
        whole["ecpm"] = _ratio(1000 * whole["revenue"], total.impressions)
        whole["share_of_goal"] = _ratio(whole["spent"], goal)
    by_creative: list[dict[str, Any]] = [
        whole | {"creative_id": id or None, **counts[id]} for id in sorted(counts)
    ]
    rows = []
    for cells in by_creative if query.by == "creative" else [whole]:
        cells["click_rate"] = click_rate(cells["clicks"], cells["impressions"])
        rows.append({name: cells[name] for name in query.columns})
    return rows


def _ratio(part: Decimal, whole: Decimal | int | None) -> Decimal | None:
    return Decimal(f"{part / whole:.6f}".rstrip("0").rstrip(".")) if whole else None


def click_rate(clicks: int, impressions: int) -> Decimal | None:
    return round(Decimal(clicks) / impressions, 6).normalize() if impressions > 0 else None
