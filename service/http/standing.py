"""Where a campaign or an advertiser stands: its fields, its money, its state and its alarm."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from math import inf, isnan, nan
from typing import Any

from adalloc.core.campaigns.fees import earned_before
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.money import NANOS_PER_UNIT, to_units
from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.progress import Record
from adalloc.core.rules.rule import Rule
from adalloc.core.verdict import Verdict
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.rows import click_rate
from adalloc.store.ledger.accounts import Balance
from service.http.alarms import SHORT_FROM, Case, Scene, campaign_alarm
from service.http.schemas import State
from service.state.outlook import outlook_of

_OFF_PACE_FROM = 0.03
_FEW_IMPRESSIONS = 2  # a small goal that is this far behind is still on pace
_PERIODS = ("flight", "day")


def standings(
    scene: Scene, rule: Rule, entries: Sequence[Entry], balances: Mapping[int, Balance]
) -> Iterator[dict[str, Any]]:
    table, now = scene.table, scene.now
    rows = table.rows[[entry.number for entry in entries]]
    outlooks = outlook_of(rows, rule, now, table.curve.traffic_time(now)).tolist()
    days = table.days
    for entry, row, outlook in zip(entries, rows, outlooks, strict=True):
        today, balance = days[entry.party.timezone].number, balances[entry.number]
        view = _money(entry.party, balance, today)
        if not isinstance(entry.party, Advertiser):
            advertiser = table.rows[row["advertiser"]] if entry.party.advertiser else None
            standing, is_short = _standing(entry, balance, row, advertiser, outlook, now, today)
            rate = int(row["rate"]) * (not row["free"])
            view |= standing | {"bid_cpm": to_units(1000 * rate) if row["rate"] else None}
            view |= _mismatch(entry, scene.prices, view["state"])
            is_spent = advertiser is not None and _is_spent(advertiser, "flight", row, balance)
            case = Case(entry, view, row, outlook[1], balance.delivered_at, is_short, is_spent)
            alarm = campaign_alarm(case, scene)
            view["alarm"] = alarm and alarm._asdict()
        yield view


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
) -> tuple[dict[str, Any], bool]:
    """And whether it will fall short, which another state may hide."""
    campaign = entry.party
    price, lead, planned, expected = outlook
    flight_is_paced = row["flight"]["plan_end"] < inf
    target = int(row["flight" if flight_is_paced else "day"]["goal"])
    shortfall = nan if isnan(expected) else max(target - expected, 0.0)
    remaining = max(campaign.budget_nanos - balance.committed, 0)
    remaining_today = campaign.daily_budget_nanos - balance.committed_on(today)
    mean_cost = max(balance.total("spent") // max(balance.total("impressions"), 1), 1)

    state = _standstill(entry, row, now, remaining < mean_cost, remaining_today < mean_cost)
    pace = _pace(lead, shortfall / max(target, 1), _FEW_IMPRESSIONS * mean_cost / max(target, 1))
    if state is None:
        state = "overbooked" if pace == "will fall short" and row["urgency"] > 0 else pace
        state = _held_back(row, advertiser, balance, state)
    figures = {
        "revenue": to_units(balance.total("revenue") + earned_before(entry.instalments, now)),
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
    return figures, pace == "will fall short"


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
    return not row["free"] and bool(left < max(billed // max(balance.total("impressions"), 1), 1))


def _pace(lead: float, shortfall: float, few_impressions: float) -> State:
    """All three are shares of the budget."""
    if isnan(lead):
        return "running"
    if shortfall > max(SHORT_FROM, few_impressions):
        return "will fall short"
    if -lead > max(_OFF_PACE_FROM, few_impressions):
        return "behind"
    return "ahead" if lead > _OFF_PACE_FROM else "on pace"


def _estimate(nanos: float) -> float | None:
    return None if isnan(nanos) else round(nanos) / NANOS_PER_UNIT
