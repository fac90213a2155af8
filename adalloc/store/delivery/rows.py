"""A report's rows, from what was delivered in one of its periods."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from functools import reduce
from typing import Any, NamedTuple, TypeVar

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.money import to_units
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.quarters import Totals
from adalloc.store.delivery.query import Query

Row = dict[str, Any]  # by the query's columns

_SUMMED = ("impressions", "revenue", "fees", "clicks")
_IN_A_UNIT = ("spent", "unbilled")

_Key = TypeVar("_Key")


class Part(NamedTuple):
    """Of a campaign's delivery."""

    advertiser: str | None  # who paid for it
    creative: str = ""


class Tally(dict[int, dict[Part, Totals]]):
    """One period's delivery, by campaign."""

    def add(self, number: int, part: Part, totals: Totals) -> None:
        own = self.setdefault(number, {})
        own[part] = totals.plus(own[part]) if part in own else totals


def rows_of(tally: Tally, catalog: Catalog, query: Query, label: str) -> Iterator[Row]:
    # A campaign that a failover has lost is left out until a worker has put it back.
    entries = (catalog.by_number[n] for n in sorted(tally.keys() & catalog.by_number.keys()))
    delivered = [(entry, tally[entry.number]) for entry in entries]
    if query.by == "advertiser":
        rows = _of_advertisers(delivered, catalog)
    elif query.by == "creative":
        rows = (row for entry, parts in delivered for row in _of_creatives(entry, parts))
    else:
        end = min(query.span_of(label)[1], query.period[1])
        rows = ({query.by: label} | _of_campaign(*each, query, end) for each in delivered)
    columns = query.columns
    return ({name: row[name] for name in columns} for row in rows)


def total_of(rows: list[Row]) -> Row:
    """Of the figures that add up. Money and impressions are not added to each other."""
    has_one_unit = len({row.get("unit") for row in rows}) == 1
    names = rows[0].keys() & {*_SUMMED, *_IN_A_UNIT * has_one_unit}
    total: Row = {name: sum(row[name] for row in rows) for name in names}
    if "ecpm" in rows[0]:
        total["ecpm"] = _ratio(1000 * total["revenue"], total["impressions"])
    if "clicks" in total:
        total["click_rate"] = click_rate(total["clicks"], total["impressions"])
    return total


def click_rate(clicks: int, impressions: int) -> Decimal | None:
    return round(Decimal(clicks) / impressions, 6).normalize() if impressions > 0 else None


def _of_campaign(entry: Entry, parts: Mapping[Part, Totals], query: Query, end: float) -> Row:
    campaign = entry.party
    assert isinstance(campaign, Campaign)
    row: Row = {"campaign_id": campaign.id} | _figures(reduce(Totals.plus, parts.values()))
    if not query.with_goals:
        return row
    # A day's goal is the daily budget, if there was one. Any other is the flight's.
    daily = entry.amount_at("daily_budget", end) if query.by == "day" else None
    goal = entry.amount_at("budget", end) if daily is None else daily
    payers = dict.fromkeys(part.advertiser for part in parts if part.advertiser)
    return row | {
        "name": campaign.name,
        "unit": campaign.unit,
        "goal": goal,
        "share_of_goal": _ratio(row["spent"], goal),
        "advertiser": "; ".join(payers) or None,
        **{name: entry.amount_at(name, end) for name in ("cpm", "cpc", "fee")},
        "reference": campaign.reference,
    }


def _of_creatives(entry: Entry, parts: Mapping[Part, Totals]) -> Iterator[Row]:
    """What a campaign showed without a creative has a row too, so that its rows add up."""
    campaign, by_creative = entry.party, _grouped(parts.items(), lambda part: part.creative)
    assert isinstance(campaign, Campaign)
    has_clicks = any(each.clicks for each in parts.values())
    if campaign.creatives or campaign.cpc or has_clicks or any(by_creative):
        for id, totals in sorted(by_creative.items()):
            if totals.impressions > 0 or totals.clicks:
                yield {"campaign_id": campaign.id, "creative_id": id or None} | _figures(totals)


def _of_advertisers(
    delivered: list[tuple[Entry, dict[Part, Totals]]], catalog: Catalog
) -> Iterator[Row]:
    """Campaigns without an advertiser share the last row, so that the rows add up."""
    paid = (
        (part, _in_money(totals, entry, part))
        for entry, parts in delivered
        for part, totals in parts.items()
    )
    by_advertiser = _grouped(paid, lambda part: part.advertiser)
    for id in sorted(by_advertiser, key=lambda id: (id is None, id)):
        entry = None if id is None else catalog.find(Advertiser, id)
        name = entry.party.name if entry else id or ""
        yield {"advertiser": id, "name": name} | _figures(by_advertiser[id])


def _in_money(totals: Totals, entry: Entry, part: Part) -> Totals:
    """An advertiser pays a campaign's cost, or its value if the campaign counts impressions."""
    if isinstance(entry.party, Campaign) and entry.party.unit == "money":
        return totals
    unbilled = totals.payer_unbilled if part.advertiser else 0
    return totals._replace(spent=totals.revenue - totals.fee, unbilled=unbilled)


def _grouped(
    parts: Iterable[tuple[Part, Totals]], key_of: Callable[[Part], _Key]
) -> dict[_Key, Totals]:
    groups: dict[_Key, Totals] = {}
    for part, totals in parts:
        groups[key_of(part)] = totals.plus(groups.get(key_of(part), Totals()))
    return groups


def _figures(totals: Totals) -> Row:
    revenue = to_units(totals.revenue)
    return {
        "spent": to_units(totals.spent),
        "impressions": totals.impressions,
        "revenue": revenue,
        "ecpm": _ratio(1000 * revenue, totals.impressions),
        "fees": to_units(totals.fee),
        "unbilled": to_units(totals.unbilled),
        "clicks": totals.clicks,
        "click_rate": click_rate(totals.clicks, totals.impressions),
    }


def _ratio(part: Decimal, whole: Decimal | int | None) -> Decimal | None:
    return Decimal(f"{part / whole:.6f}".rstrip("0").rstrip(".")) if whole else None
