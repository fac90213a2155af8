"""Delivery as it is asked for: in a time zone, by hour, by day or in total."""

from collections import deque
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from math import inf
from typing import Any, Literal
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


Row = dict[str, Any]  # by the query's columns


@dataclass(frozen=True)
class Query:
    by: By = "hour"
    timezone: str = "UTC"
    since: datetime | None = None  # these two are in `timezone` unless they have an offset
    until: datetime | None = None
    through: date | None = None
    campaign_id: str | None = None
    advertiser: str | None = None
    with_goals: bool = False  # adds names, eCPM and goals
    include_idle: bool = False  # by day or in total: zeros for what was in flight and got nothing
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
        labels = [*[self.by] * (self.by != "total"), "campaign_id"]
        figures = ["spent", "impressions", "revenue"]
        if self.with_goals:
            figures = ["name", "unit", *figures, "ecpm", "goal", "share_of_goal"]
        return [*labels, *figures, *clicks * self.has_clicks]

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
    idle = _Idle(catalog, query, only)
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


class _Idle:
    """The rows of zeros that `include_idle` asks for."""

    def __init__(self, catalog: Catalog, query: Query, only: Entry | None) -> None:
        entries = catalog.live() if query.include_idle and query.by in ("day", "total") else []
        since, until = query.period[0], min(query.period[1], catalog.ledger.clock() + 1e-3)
        flights = {
            each.number: (max(c.starts_at, each.created_at, since), min(c.ends_at, until))
            for each in entries
            if isinstance(c := each.party, Campaign) and (only or each).number == each.number
        }
        self._flights = {n: (start, end) for n, (start, end) in flights.items() if start < end}
        self._query, self._labels = query, deque[str]()
        start = min((start for start, _ in self._flights.values()), default=0.0)
        end = max((end for _, end in self._flights.values()), default=0.0)
        while start < end:
            self._labels.append(query.label(int(start)))
            start = query.span_of(self._labels[-1])[1]

    def labels_before(self, label: str | None) -> Iterator[str]:
        """Those that have had no rows yet. None is after them all."""
        while self._labels and (label is None or self._labels[0] <= label):
            if (earlier := self._labels.popleft()) != label:
                yield earlier

    def zeros(self, label: str) -> dict[int, Delivery]:
        since, until = self._query.span_of(label)
        running = (n for n, (start, end) in self._flights.items() if start < until and since < end)
        return {number: Delivery(0, number, 0, 0, 0) for number in running}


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
