"""From a question to its answer, one solve at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from adalloc.core.campaigns.inventory_question import INVENTORY, InventoryQuestion
from adalloc.core.campaigns.parties import campaigns_among
from adalloc.core.campaigns.proposals import Proposal, proposals_of
from adalloc.core.durations import HOUR, WEEK
from adalloc.core.errors import InputError
from adalloc.store.pricing.forecasts import failure
from pricing_job.forecasting.history import History
from pricing_job.planning.future.foresight import Future
from pricing_job.planning.future.periods import FURTHEST, lay_periods
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market
from pricing_job.planning.plan import supply
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.limits import Span
from pricing_job.questions import reach, timelines
from pricing_job.questions.break_even import Worth, break_even, worth_by_tier
from pricing_job.questions.doubts import Doubts, blind_spots, short_history, why_it_sits_out
from pricing_job.questions.inventory import inventory
from pricing_job.questions.projection import Projection, Takings, projection_of
from pricing_job.questions.timelines import in_units
from pricing_job.questions.what_if import suppose
from pricing_job.ratios import ratio

Answer = dict[str, Any]

LEAST_IMPRESSIONS = 50

_COMPETITORS = 8
_LEAST_SHARE = 0.005


def answer_in_steps(
    entries: Sequence[Any],
    market: Market,
    history: History,
    horizon: Horizon,
    start: Start | None = None,
) -> Iterator[Answer | None]:
    """Yields None after each solve, so that prices that are due can go first. Then the answer."""
    basis = {"history": _measure(history)}
    try:
        is_inventory = list(entries[:1]) == [INVENTORY]
        proposals = [] if is_inventory else proposals_of(entries, market.live, market.now)
        if (sampled := basis["history"]["impressions"]) < LEAST_IMPRESSIONS:
            raise InputError(
                f"too little history: {sampled} requests have been sampled, and a forecast needs "
                f"{LEAST_IMPRESSIONS}"
            )
        market, history = market.with_holds_ended().looking_back(history)
        horizon = horizon.softly()
        steps: Iterable[Answer | None]
        if is_inventory:
            question = InventoryQuestion(
                entries[1], float(entries[2]), float(entries[3]), *entries[4:]
            )
            steps = [inventory(question, market, history, horizon, start)]
        else:
            steps = _work_out(proposals, market, history, horizon, start)
        for step in steps:
            if step:
                ahead = step["until"].timestamp() - market.now
                step["warnings"][:0] = short_history(basis["history"]["hours"], ahead)
            yield step and {"state": "done"} | basis | step
    except InputError as error:
        yield failure(str(error)) | basis


def _work_out(
    proposals: list[Proposal], today: Market, past: History, horizon: Horizon, start: Start | None
) -> Iterator[Answer | None]:
    market, history, numbers = suppose(today, past, proposals)
    until = _last_end(today, market)
    today, market = (replace(each, least_horizon=until) for each in (today, market))
    start = start or horizon.first_start(today, past)
    posed = horizon.pose(market, history, start)
    future, changes = posed.foresight.future, [each for each in proposals if each.is_a_change]
    before, worth = None, list[Worth]()
    if changes:
        before, worth, start = _baseline(today, past, horizon, start, future)
        yield None
    tiers, _ = horizon.solve(market, posed, start)
    if tiers.solution.status == "time_limit":
        raise InputError("the solve took longer than solve_time_limit")
    after = projection_of(market, posed, tiers)
    before = _padded(before or after, len(market.parties))

    matched = after.matched.sum(axis=1)
    prospects = _prospects(market, posed, before, after)
    doubts = Doubts(market, history, posed, matched, numbers)
    for number, proposal in zip(numbers, proposals, strict=True):
        yield None
        thin, without, own_worth = doubts.matched_range(number), before, worth
        if proposal.is_a_change and len(changes) > 1:  # what the others gain is not its doing
            others = [each.undone() if each is proposal else each for each in proposals]
            rest, its_past, _ = suppose(today, past, others)
            without, own_worth, _ = _baseline(rest, its_past, horizon, start, future)
        cost = break_even(number, (without.takings, after.takings), own_worth, market, posed, tiers)
        shares = supply.takers(posed, tiers, np.array([number])).toarray()[0] * doubts.meets(number)
        rivals = [n for n in np.argsort(-shares) if n != number and shares[n] >= _LEAST_SHARE]
        prospects[number] |= {
            "matched_range": thin and [*map(in_units, thin)],
            "available": in_units(reach.available(market, posed, tiers, number, matched[number])),
            "break_even": cost and in_units(cost),
            "competitors": {
                market.parties[n].id: round(float(shares[n]), 3) for n in rivals[:_COMPETITORS]
            },
            "curve": timelines.curve(market, history, posed, after, number),
        }
    yield {
        "warnings": [*doubts.warnings(), *blind_spots(market)],
        "until": datetime.fromtimestamp(until, UTC),
        "revenue_before": in_units(before.revenue.sum()),
        "revenue": in_units(after.revenue.sum()),
        "campaigns": {market.parties[number].id: own for number, own in prospects.items()},
        "calendar": timelines.calendar(market, posed, after),
    }


def _baseline(
    market: Market, history: History, horizon: Horizon, start: Start, future: Future
) -> tuple[Projection, list[Worth], Start]:
    """What to compare with, on the same future."""
    posed = horizon.pose(market, history, start, future)
    tiers, start = horizon.solve(market, posed, start)
    return projection_of(market, posed, tiers), worth_by_tier(market, posed, tiers), start


def _prospects(
    market: Market, posed: Posed, before: Projection, after: Projection
) -> dict[int, dict[str, Any]]:
    flight, expected = market.table.rows["flight"], after.delivery.sum(axis=1)
    # A flight that outlasts the forecast has only its even share of the budget within it.
    left = np.minimum(
        flight["budget"] - flight["committed"], posed.limits.amounts[:, Span.UP_TO, -1]
    )
    shares = np.minimum(ratio(after.impressions.sum(axis=1), posed.bidding.billed.sum(axis=1)), 1)
    days, prospects = timelines.by_day(market, posed, after), {}
    for number, campaign in campaigns_among(market.parties).items():
        has_goal = campaign.budget and campaign.end and campaign.starts_at < market.now + FURTHEST
        has_goal = has_goal and (campaign.unit == "impressions" or not campaign.is_free)
        if market.table.rows["known"][number]:
            prospects[number] = {
                "unit": campaign.unit,
                "matched": in_units(after.matched[number].sum()),
                "expected_before": in_units(before.delivery[number].sum()),
                "expected": in_units(expected[number]),
                "shortfall": in_units(max(left[number] - expected[number], 0))
                if has_goal
                else None,
                "impressions": round(after.impressions[number].sum()),
                "share": round(float(shares[number]), 4),
                "problem": why_it_sits_out(market, number),
                "by_day": days[number],
            }
    return prospects


def _last_end(*markets: Market) -> float:
    now = markets[0].now
    ends = np.concatenate([each.table.rows["end"][each.can_still_win] for each in markets])
    ends = ends[np.isfinite(ends)]
    last = min(ends.max() if len(ends) else now + WEEK, now + FURTHEST)
    return float(max(last, *(lay_periods(each).edges.max(initial=last) for each in markets)))


def _padded(projection: Projection, campaigns: int) -> Projection:
    def pad(amounts: np.ndarray) -> np.ndarray:
        return np.concatenate([amounts, np.zeros((campaigns - len(amounts), *amounts.shape[1:]))])

    *amounts, takings = projection
    return Projection._make([*map(pad, amounts), Takings(*map(pad, takings))])


def _measure(history: History) -> dict[str, Any]:
    hours = history.hours.values()
    span = max(each.until for each in hours) - min(each.since for each in hours) if hours else 0.0
    sampled = (sum(len(each.impressions) for each in chunks) for chunks in (hours, history.recent))
    requests = sum(each.requests for each in hours)
    return {
        "hours": round(float(span) / HOUR, 3),
        "requests": requests,
        "impressions": max(sampled),
    }
