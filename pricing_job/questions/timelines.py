"""A forecast over time: each campaign's days, its whole flight, and the calendar."""

from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.days import midnights
from adalloc.core.money import NANOS_PER_UNIT, UNLIMITED
from adalloc.core.traffic.supply import Supply
from pricing_job.forecasting.history import History
from pricing_job.planning.market import Market
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.advertisers import campaigns_by_advertiser
from pricing_job.questions.bookings import SOLD_OUT_FROM
from pricing_job.questions.projection import Projection, delivered_by
from pricing_job.ratios import ratio

_POINTS = 60
_LEVELLING_ROUNDS = 50


def in_units(nanos: float) -> float:
    """To six digits, which is more than a forecast knows."""
    return float(f"{nanos / NANOS_PER_UNIT:.6g}")


def by_day(market: Market, posed: Posed, projection: Projection) -> list[dict[str, float]]:
    """For each campaign, by the dates of its own time zone."""
    days: list[dict[str, float]] = [{} for _ in market.parties]
    zones = np.array([campaign.timezone for campaign in market.parties])
    for zone in set(zones[market.can_still_win].tolist()):
        own = np.flatnonzero(market.can_still_win & (zones == zone))
        day_starts = _day_starts(market, zone)
        dates = [_date(day_start, zone) for day_start in day_starts[:-1]]
        amounts = np.diff(delivered_by(posed, projection.delivery, own, day_starts))
        _keep_within_days(amounts, market, projection, own, zone)
        for number, row in zip(own.tolist(), amounts.tolist(), strict=True):
            start, *_, end = posed.foresight.periods.edges[number]
            in_flight = np.flatnonzero((day_starts[:-1] < end) & (day_starts[1:] > start)).tolist()
            days[number] = {dates[day]: in_units(row[day]) for day in in_flight}
    return days


def _keep_within_days(
    amounts: Floats, market: Market, projection: Projection, numbers: Integers, zone: str
) -> None:
    """A period of several days is spread as its supply is, which would overfill the busy ones."""
    rows, days = market.table.rows, amounts.shape[1]
    worth = ratio(projection.revenue, projection.delivery.sum(axis=1))
    bills = np.where(rows["counts_impressions"], worth, 1.0) * ~rows["free"]
    limits = [(numbers == n, n, np.ones(len(rows))) for n in numbers.tolist()]
    limits += [
        (np.isin(numbers, own) & (bills[numbers] > 0), advertiser, bills)
        for advertiser, own in campaigns_by_advertiser(market)
        if market.parties[advertiser].timezone == zone
    ]
    for own, party, cost in limits:
        if (day := rows["day"][party])["budget"] != UNLIMITED:
            room = np.maximum(day["budget"] - day["committed"] * (np.arange(days) == 0), 0)
            amounts[own] = _levelled(amounts[own], cost[numbers[own]], room)


def _levelled(amounts: Floats, cost: Floats, room: Floats) -> Floats:
    """What a day has too much goes to the same campaign's other days, as far as they have room."""
    totals = amounts.sum(axis=1, keepdims=True)
    for _ in range(_LEVELLING_ROUNDS):
        amounts = amounts * ratio(totals, amounts.sum(axis=1, keepdims=True))
        if ((paid := cost @ amounts) <= room).all():
            break
        amounts *= np.minimum(ratio(room, paid), 1)
    return amounts


def calendar(market: Market, posed: Posed, projection: Projection) -> list[dict[str, Any]]:
    rows, day_starts = market.table.rows, _day_starts(market, "UTC")
    won = np.diff(
        delivered_by(
            posed,
            projection.impressions / posed.bidding.show_rate[:, None],
            np.arange(len(rows)),
            day_starts,
        )
    )
    is_firm = rows["guaranteed"] | rows["sponsor"]
    has_budget = np.minimum(rows["flight"]["budget"], rows["day"]["budget"]) != UNLIMITED
    edges = np.clip(day_starts, market.now, market.least_horizon)[None]
    [requests] = Supply(posed.foresight.traffic.requests[None]).between(edges[:, :-1], edges[:, 1:])
    owed = won[is_firm].sum(axis=0)
    owed = np.where(owed >= SOLD_OUT_FROM * requests, requests, owed)
    columns = requests, owed, np.minimum(won[has_budget & ~is_firm].sum(axis=0), requests - owed)
    return [
        {
            "day": _date(day_start, "UTC"),
            "requests": round(all),
            "guaranteed": round(firm),
            "booked": round(other),
            "available": round(all) - round(firm),
        }
        for day_start, all, firm, other in zip(day_starts[:-1], *columns, strict=True)
    ]


def curve(
    market: Market, history: History, posed: Posed, projection: Projection, number: int
) -> list[dict[str, Any]]:
    """From where its plan starts: that plan, and from now on the forecast."""
    table, now, line = market.table, market.now, posed.foresight.lines["flight"]
    flight, (start, end) = table.rows["flight"][number], table.lines()["flight"]
    first, last = float(start[number]), min(float(end[number]), market.least_horizon)
    if first >= last:
        return []
    times = np.union1d(np.linspace(first, last, _POINTS), np.clip(now, first, last))
    own = np.array([number])
    [to_come] = delivered_by(posed, posed.bidding.expected, own, times)
    bids = line.had[number] * _share_of_past(market, history, number, times) + to_come
    done = bids / max(line.had[number] + line.to_come[number], 1e-9)
    planned = flight["origin"] + (flight["goal"] - flight["origin"]) * done
    has_plan = np.isfinite(flight["plan_end"]) and done[-1] > 0
    [expected] = flight["committed"] + delivered_by(posed, projection.delivery, own, times)
    return [
        {
            "time": datetime.fromtimestamp(time, UTC),
            "planned": in_units(planned[at]) if has_plan else None,
            "expected": in_units(expected[at]) if time >= now else None,
        }
        for at, time in enumerate(times.tolist())
    ]


def _share_of_past(market: Market, history: History, number: int, times: Floats) -> Floats:
    """Of the bids that it has had since the first of `times`. Forgotten hours count as usual."""
    counts = history.by_hour(len(market.table), market.now)
    bids = counts.bids[:, number] * market.table.schedules.open_shares(*counts[:2])[:, number]
    edges = np.append(counts.since[0], counts.until)
    so_far = np.interp(times, edges, np.append(0, np.cumsum(bids)))
    so_far -= np.maximum(edges[0] - times, 0) * bids.sum() / max(edges[-1] - edges[0], 1)
    return np.asarray((so_far - so_far[0]) / max(so_far[-1] - so_far[0], 1e-9))


def _day_starts(market: Market, zone: str) -> Floats:
    return np.array(midnights(zone, market.now, market.least_horizon - 1e-3))


def _date(moment: float, zone: str) -> str:
    return datetime.fromtimestamp(moment, ZoneInfo(zone)).date().isoformat()
