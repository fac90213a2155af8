"""Delivery as it is asked for: in a time zone, by hour, by day or in total."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from math import inf
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from adalloc.core.days import check_timezone
from adalloc.core.errors import InputError
from adalloc.core.money import to_units
from adalloc.store.catalog.catalog import Catalog, Entry
from adalloc.store.catalog.editor import UnknownCampaignError
from adalloc.store.delivery.creatives import Counts, read_creatives
from adalloc.store.delivery.quarters import Delivery, stream_delivery

By = Literal["hour", "day", "total", "creative"]

_PAGE = 50


class Row(NamedTuple):
    campaign: Campaign
    cells: dict[str, Any]
    goal: Decimal | None  # a day's is the daily budget, if there was one. Any other is the flight's


@dataclass(frozen=True)
class Query:
    by: By = "hour"
    timezone: str = "UTC"
    since: datetime | None = None  # these two are in `timezone` unless they have an offset
    until: datetime | None = None
    through: date | None = None
    campaign_id: str | None = None
    advertiser: str | None = None
    has_clicks: bool = False  # see `fitted`

    def __post_init__(self) -> None:
        try:
            check_timezone(self.timezone)
        except InputError as error:
            raise InputError(f"timezone: {error}") from None
        if self.until and self.through:
            raise InputError("through: give it or until, not both")

    @property
    def columns(self) -> list[str]:
        clicks = ["clicks", "click_rate"]
        if self.by == "creative":
            return ["campaign_id", "creative_id", "impressions", *clicks]
        figures = ["spent", "impressions", "revenue", *clicks * self.has_clicks]
        return [*[self.by] * (self.by != "total"), "campaign_id", *figures]

    @property
    def period(self) -> tuple[float, float]:
        until = self.until
        if self.through and self.through < date.max:
            until = datetime.combine(self.through + timedelta(days=1), time.min)
        return self._seconds(self.since, 0.0), self._seconds(until, inf)

    def label(self, moment: int) -> str:
        local = datetime.fromtimestamp(moment, ZoneInfo(self.timezone))
        if self.by == "hour":
            return local.replace(minute=0).isoformat().replace("+00:00", "Z")
        return local.date().isoformat() if self.by == "day" else ""

    def span_of(self, label: str) -> tuple[float, float]:
        """The hour or the day with that label, or else the whole period."""
        if not label:
            return self.period
        start = datetime.fromisoformat(label)
        end = start + (timedelta(hours=1) if self.by == "hour" else timedelta(days=1))
        return self._seconds(start, 0.0), self._seconds(end, inf)

    def _seconds(self, moment: datetime | None, default: float) -> float:
        if moment is None:
            return default
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self.timezone)).timestamp()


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
    quarter, label = -1, ""
    totals: dict[int, Delivery] = {}
    async for page in stream_delivery(catalog.ledger, *query.period, only.number if only else None):
        for each in page:
            if each.since != quarter and query.label(quarter := each.since) != label:
                async for rows in _rows(catalog, query, label, totals):
                    yield rows
                label, totals = query.label(quarter), {}
            totals[each.number] = each.plus(totals.get(each.number))
        yield []
    async for rows in _rows(catalog, query, label, totals):
        yield rows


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
    daily = entry.budget_at("daily_budget", end) if query.by == "day" else None
    goal = entry.budget_at("budget", end) if daily is None else daily
    whole: dict[str, Any] = {
        query.by: label,
        "campaign_id": campaign.id,
        "spent": to_units(total.spent),
        "impressions": total.impressions,
        "revenue": to_units(total.revenue),
        "clicks": sum(each["clicks"] for each in counts.values()),
    }
    by_creative: list[dict[str, Any]] = [
        whole | {"creative_id": id or None, **counts[id]} for id in sorted(counts)
    ]
    rows = []
    for cells in by_creative if query.by == "creative" else [whole]:
        cells["click_rate"] = click_rate(cells["clicks"], cells["impressions"])
        rows.append(Row(campaign, {name: cells[name] for name in query.columns}, goal))
    return rows


def click_rate(clicks: int, impressions: int) -> Decimal | None:
    return round(Decimal(clicks) / impressions, 6).normalize() if impressions > 0 else None
