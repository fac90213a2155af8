"""Campaigns and advertisers as reads show them: their fields, money and state."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime
from math import inf, isnan, nan
from typing import Any

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.campaigns.warnings import warnings_of
from adalloc.core.money import NANOS_PER_UNIT, to_units
from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.progress import Record
from adalloc.core.verdict import Verdict
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.report import click_rate
from adalloc.store.ledger.accounts import Balance, read_balances
from service.http.alarms import campaign_alarm
from service.http.schemas import State
from service.state.outlook import outlook_of
from service.worker import Worker

_OFF_PACE_FROM = 0.03
_SHORT_FROM = 0.02
_FEW_IMPRESSIONS = 2  # a small goal that is this far behind is still on pace
_PERIODS = ("flight", "day")
_IN_A_READ, _IN_A_STEP = 18, 6  # each a quarter of a millisecond of work


async def views_of(worker: Worker, entries: Sequence[Entry]) -> AsyncIterator[dict[str, Any]]:
    """Money comes from the ledger itself, not from the worker's copy."""
    mirror, rule = worker.mirror, worker.options.rule
    for start in range(0, len(entries), _IN_A_READ):
        page = entries[start : start + _IN_A_READ]
        numbers = [entry.number for entry in page]
        warnings = await _warnings(worker, page)
        balances = await read_balances(mirror.ledger, numbers)
        now, rows, days = mirror.now(), mirror.table.rows[numbers], mirror.table.days
        outlooks = outlook_of(rows, rule, now, mirror.table.curve.traffic_time(now)).tolist()
        for place, (entry, row, outlook) in enumerate(zip(page, rows, outlooks, strict=True)):
            if place % _IN_A_STEP == 0:
                await worker.decider.admission.give_way()
            today = days[entry.party.timezone].number
            balance = balances[entry.number]
            view = _money(entry.party, balance, today)
            if not isinstance(entry.party, Advertiser):
                advertiser = (
                    mirror.table.rows[row["advertiser"]] if entry.party.advertiser else None
                )
                view |= _standing(entry, balance, row, advertiser, outlook, now, today)
                rate = int(mirror.table.matcher.rates[entry.number, 0])
                view |= {"bid_cpm": to_units(1000 * rate) if rate else None}
                view |= _mismatch(entry, mirror.prices, view["state"])
                is_spent = advertiser is not None and _is_spent(advertiser, "flight", row, balance)
                alarm = campaign_alarm(view, row, is_spent, outlook[1], mirror.prices)
                view["warnings"] = warnings[place]
                view["alarm"] = alarm and alarm._asdict()
            yield view


async def _warnings(worker: Worker, entries: Sequence[Entry]) -> list[list[str]]:
    """Long targeting takes a while to look through, so that is done once, and in a thread."""
    known, found = worker.warnings, []
    for entry in entries:
        party, warnings = known.get(entry.number, (None, []))
        if party is not entry.party and isinstance(entry.party, Campaign):
            warnings = await asyncio.to_thread(warnings_of, entry.party)
            known[entry.number] = entry.party, warnings
        found.append(warnings)
    return found


def _mismatch(entry: Entry, prices: Prices, state: State) -> dict[str, Any]:
    if entry.unreadable:
        return {"problem": f"cannot be read; replace it whole, or delete it: {entry.unreadable}"}
    is_current = prices.plan is not None and entry.targeted_at <= prices.plan.made_at
    problem = prices.unmatched.get(entry.number) if is_current else None
    if problem is None or state in ("deleted", "paused", "spent", "ended"):
        return {"problem": problem}
    return {"problem": problem, "state": "matches nothing"}


def _money(party: Party, balance: Balance, today: int) -> dict[str, Any]:
    remaining = max(party.budget_nanos - balance.committed, 0)
    return party.fields | {
        "spent": to_units(balance.total("spent")),
        "held": to_units(balance.total("held")),
        "remaining": None if party.budget is None else to_units(remaining),
        "spent_today": to_units(balance.committed_on(today)),
        "impressions": balance.total("impressions"),
        "unbilled": to_units(balance.total("unbilled")),
    }


def _standing(
    entry: Entry,
    balance: Balance,
    row: Record,
    advertiser: Record | None,
    outlook: list[float],
    now: float,
    today: int,
) -> dict[str, Any]:
    campaign = entry.party
    price, lead, planned, expected = outlook
    flight_is_paced = row["flight"]["plan_end"] < inf
    target = int(row["flight" if flight_is_paced else "day"]["goal"])
    shortfall = nan if isnan(expected) else max(target - expected, 0.0)
    remaining = max(campaign.budget_nanos - balance.committed, 0)
    remaining_today = campaign.daily_budget_nanos - balance.committed_on(today)
    mean_cost = max(balance.total("spent") // max(balance.total("impressions"), 1), 1)

    state = _standstill(entry, row, now, remaining < mean_cost, remaining_today < mean_cost)
    if state is None:
        state = _pace(
            lead, shortfall / max(target, 1), _FEW_IMPRESSIONS * mean_cost / max(target, 1)
        )
        state = "overbooked" if state == "will fall short" and row["urgency"] > 0 else state
        state = _held_back(row, advertiser, balance, state)
    return {
        "revenue": to_units(balance.total("revenue")),
        "price": price,
        "base_price": float(row["base_price"]),
        "show_rate": round(float(row["show_rate"]), 4),
        "clicks": balance.total("clicks"),
        "click_rate": click_rate(balance.total("clicks"), balance.total("impressions")),
        "planned": _estimate(planned),
        "expected_delivery": _estimate(expected),
        "shortfall": _estimate(shortfall),
        "plan_period": None if isnan(planned) else "flight" if flight_is_paced else "day",
        "state": state,
        "created_at": datetime.fromtimestamp(entry.created_at, UTC),
    }


def _standstill(
    entry: Entry, row: Record, now: float, spent: bool, spent_today: bool
) -> State | None:
    checks: list[tuple[bool, State]] = [
        (entry.deleted, "deleted"),
        (entry.party.paused, "paused"),
        (spent, "spent"),
        (now >= row["end"], "ended"),
        (now < row["start"], "scheduled"),
        (spent_today, "spent for today"),
        (row["house"], "house"),
    ]
    return next((state for holds, state in checks if holds), None)


def _held_back(row: Record, advertiser: Record | None, balance: Balance, state: State) -> State:
    """Closed hours are part of a plan, so they do not hide that it is in trouble."""
    if row["halt"] == Verdict.ADVERTISER_PAUSED:
        return "advertiser paused"
    if advertiser is not None and any(_is_spent(advertiser, p, row, balance) for p in _PERIODS):
        return "advertiser spent"
    is_calm = state in ("on pace", "ahead", "running")
    return "off schedule" if row["halt"] and is_calm else state


def _is_spent(advertiser: Record, period: str, row: Record, balance: Balance) -> bool:
    """Whether less is left than the campaign's mean impression is billed."""
    billed = balance.total("revenue" if row["counts_impressions"] else "spent")
    left = advertiser[period]["budget"] - advertiser[period]["committed"]
    return bool(left < max(billed // max(balance.total("impressions"), 1), 1))


def _pace(lead: float, shortfall: float, few_impressions: float) -> State:
    """All three are shares of the budget."""
    if isnan(lead):
        return "running"
    if shortfall > max(_SHORT_FROM, few_impressions):
        return "will fall short"
    if -lead > max(_OFF_PACE_FROM, few_impressions):
        return "behind"
    return "ahead" if lead > _OFF_PACE_FROM else "on pace"


def _estimate(nanos: float) -> float | None:
    return None if isnan(nanos) else round(nanos) / NANOS_PER_UNIT
