"""Delivery as it is asked for: in a time zone, by hour, by day or in total."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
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
from adalloc.store.delivery.quarters import Delivery, stream_delivery

By = Literal["hour", "day", "total"]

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

    def __post_init__(self) -> None:
        try:
            check_timezone(self.timezone)
        except InputError as error:
            raise InputError(f"timezone: {error}") from None
        if self.until and self.through:
            raise InputError("through: give it or until, not both")

    @property
    def columns(self) -> list[str]:
        return [*[self.by] * (self.by != "total"), "campaign_id", "spent", "impressions", "revenue"]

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

    def end_of(self, label: str) -> float:
        """Of the hour or the day with that label, or else of the whole period."""
        if self.by == "total":
            return self.period[1]
        length = timedelta(hours=1) if self.by == "hour" else timedelta(days=1)
        return self._seconds(datetime.fromisoformat(label) + length, inf)

    def _seconds(self, moment: datetime | None, default: float) -> float:
        if moment is None:
            return default
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self.timezone)).timestamp()


async def report(catalog: Catalog, query: Query) -> AsyncIterator[list[Row]]:
    """Pages of rows, in the order of time and then of the campaigns' creation. Some are empty."""
    await catalog.refresh()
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
    numbers, columns = sorted(totals.keys() & catalog.by_number.keys()), query.columns
    for first in range(0, len(numbers), _PAGE):
        rows = []
        for number in numbers[first : first + _PAGE]:
            entry, total, end = catalog.by_number[number], totals[number], query.end_of(label)
            campaign, daily = entry.party, entry.budget_at("daily_budget", end)
            goal = (
                daily if query.by == "day" and daily is not None else entry.budget_at("budget", end)
            )
            cells = (
                label,
                campaign.id,
                to_units(total.spent),
                total.impressions,
                to_units(total.revenue),
            )
            if isinstance(campaign, Campaign) and query.advertiser in (None, campaign.advertiser):
                rows.append(
                    Row(campaign, dict(zip(columns, cells[-len(columns) :], strict=True)), goal)
                )
        yield rows
