"""From the LP's solution to what the service follows: prices, and a course for each budget."""

import numpy as np

from adalloc.core.arrays import Bools, Floats, Records
from adalloc.core.compiled import kernel
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.plan import PLANNED, Plan, Prices
from adalloc.core.rules.steering import on_course
from adalloc.core.tuning import CARRIED_LEAD, MOST_TIE_BREAK, NOISE_FROM_AND_TO, TIES_FROM
from pricing_job.lp import passes
from pricing_job.lp.solution import Soft
from pricing_job.planning.market import Market
from pricing_job.planning.plan import supply
from pricing_job.planning.plan.reserves import reserved_for_guarantees
from pricing_job.planning.plan.shortfalls import shortfalls
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.limits import Span
from pricing_job.ratios import ratio


def prices_from(market: Market, posed: Posed, tiers: Tiers) -> Prices:
    foresight, bidding = posed.foresight, posed.bidding
    solution, paced = tiers.solution, market.paced & market.can_still_win
    priced = paced & (bidding.typical > 0) & (bidding.expected.sum(axis=1) > 0)
    flight_price, day_prices = _prices_by_budget(posed, solution.prices, tiers.advertiser_price)

    planned = np.zeros(len(paced), PLANNED)
    planned["number"], planned["priced"] = np.arange(len(paced)), priced
    planned["evidence"] = np.maximum(foresight.traffic.evidence, 1)
    planned["advertiser_price"], planned["urgency"] = tiers.advertiser_price, tiers.urgency
    closeness, flatness = _ties(posed, solution.soft)
    planned["noise"] = np.interp(closeness, NOISE_FROM_AND_TO, [0, 1])
    _price_courses(planned, market, posed, tiers, closeness > TIES_FROM)
    _lay_courses(planned, market, posed, solution.soft, flatness)
    cannot_catch_up = (tiers.urgency > 0) | (tiers.soft_advertiser_price > 0)
    potential = supply.potential(posed)
    expected = _expected(market, posed, solution.soft, potential.matched, cannot_catch_up)
    planned["flight"]["expected"], planned["day"]["expected"] = expected
    planned["flight"]["reserved"], planned["day"]["reserved"] = reserved_for_guarantees(
        market, posed, solution.soft
    )
    listed = paced | (planned["flight"]["reserved"] > 0)
    requests, shares = foresight.traffic.requests, foresight.traffic.bid_shares[listed]
    return Prices(
        solver=solution.solver,
        gap=solution.gap,
        guarantee_shortfall=_guarantee_shortfall(posed, solution.delivery),
        solve_seconds=solution.seconds,
        sample_size=len(np.unique(foresight.future.draws.source)),
        base_price=np.where(priced, flight_price + day_prices[:, 0], 0.0).tolist(),
        typical=bidding.typical.tolist(),
        plan=Plan(market.now, planned[listed], requests, shares.astype(np.float32)),
        shortfalls=shortfalls(market, posed, tiers, potential),
    )


def _prices_by_budget(posed: Posed, of_rows: Floats, advertisers: Floats) -> tuple[Floats, Floats]:
    """Each flight's price, with its advertiser's in it, and its daily budget's: today and next."""
    prices = posed.net(of_rows)
    return prices[:, Span.UP_TO].sum(axis=1) + advertisers, prices[:, Span.WITHIN, :2]


def _price_courses(
    planned: Records, market: Market, posed: Posed, tiers: Tiers, ties: Bools
) -> None:
    """Each course gets its dual. If it `ties`, its tie-break leads from there to its soft price."""
    bidding = posed.bidding
    solution = tiers.solution
    by_day = _share_out_budgets(planned, market, posed, tiers)

    def of_courses(of_rows: Floats, advertisers: Floats) -> Floats:
        flight, days = _prices_by_budget(posed, of_rows, advertisers)
        return np.vstack([flight, flight, np.where(by_day, advertisers, days.T)])

    duals = of_courses(solution.prices, tiers.advertiser_price)
    soft = of_courses(solution.soft.prices, tiers.soft_advertiser_price)
    highest_bid = (bidding.typical * bidding.mean_cost).max(initial=0)
    most = ties * MOST_TIE_BREAK * highest_bid / np.maximum(bidding.mean_cost, 1)
    flight, day = planned["flight"], planned["day"]
    for name, values in (("price", duals), ("tie_break", np.clip(soft - duals, -most, most))):
        flight[name], flight[f"later_{name}"], day[name], day[f"later_{name}"] = values


def _lay_courses(
    planned: Records, market: Market, posed: Posed, soft: Soft, flatness: Floats
) -> None:
    foresight = posed.foresight
    rows, flight, day = market.table.rows, planned["flight"], planned["day"]
    flight["trust"], day["trust"] = foresight.lines["flight"].trust, foresight.lines["day"].trust
    for period, (start, _) in market.table.lines().items():
        course, line, allowance = planned[period], foresight.lines[period], rows[period]
        course["began"], course["had"] = start, line.had
        course["from_progress"] = course["to_progress"] = line.progress()[:, 0]
        course["foreseen"], before = line.had + line.to_come, allowance["course"]["foreseen"]
        # By the last solve's forecast, so that a change of the forecast is not taken for a lead.
        done = np.where(before > 0, np.minimum(ratio(line.had, before), 1), course["from_progress"])
        # A copy, since a view of one row has another layout, which would be compiled apart.
        lead = allowance["committed"] - _on_courses(allowance.copy(), done)
        most = CARRIED_LEAD * allowance["goal"]
        carried = np.clip(lead, -most, most) * rows["priced"] * flatness**2
        course["from_committed"] = course["to_committed"] = allowance["committed"] - carried

    # The day's course runs straight to its budget, and the flight's through its first period's end.
    committed = rows["flight"]["committed"]
    allowed = np.minimum(
        posed.limits.amounts[:, Span.UP_TO, 0], rows["flight"]["budget"] - committed
    )
    foreseen = np.minimum(posed.in_full(soft.usage)[:, 0], allowed)
    flight["to_progress"] = foresight.lines["flight"].progress(posed.bidding.expected[:, :1])[:, 0]
    flight["to_committed"] = committed + foreseen


def _share_out_budgets(planned: Records, market: Market, posed: Posed, tiers: Tiers) -> Bools:
    """A campaign that only its advertiser's budget limits aims at what the LP gives it.

    Returns those that do so day by day.
    """
    rows, flight, day = market.table.rows, planned["flight"], planned["day"]
    binds = market.shares_a_budget & (tiers.soft_advertiser_price > 0)
    by_day = binds & (market.table.of_advertiser(rows["day"]["budget"], UNLIMITED) != UNLIMITED)
    delivery = posed.in_full(tiers.solution.soft.usage)
    flight["goal"] = flight["later_goal"] = (binds & ~by_day) * (
        rows["flight"]["committed"] + delivery.sum(axis=1)
    )
    day["goal"] = by_day * (rows["day"]["committed"] + delivery[:, 0])
    day["later_goal"] = (
        by_day
        * ratio(delivery[:, 1], posed.foresight.periods.days[:, 1])
        * (posed.foresight.periods.days[:, 1] > 0)
    )
    return np.asarray(by_day)


def _guarantee_shortfall(posed: Posed, delivery: Floats) -> float:
    """The share of the guarantees' open goals, in impressions, that the LP does not fill."""
    problem, (rows, campaign, _) = posed.problem, posed.goals
    goals, cost = problem.budgets[rows], np.maximum(posed.bidding.mean_cost[campaign], 1)
    missing = np.maximum(goals - problem.budget_cover.by_row(delivery)[rows], 0)
    return round(float((missing / cost).sum() / max((goals / cost).sum(), 1e-9)), 6)


def _ties(posed: Posed, soft: Soft) -> tuple[Floats, Floats]:
    """Each campaign's closeness: the share that others take of what it competes for closely.

    And its flatness: 1 if all that it loses is lost in near-ties, as at a flat rate, and near 0 if
    its values vary widely.
    """
    bidding = posed.bidding
    won, tied = (bidding.by_period(each)[:, :2].sum(axis=1) for each in (soft.usage, soft.shared))
    won = np.maximum(won, 1e-9)
    lost = 1 - ratio(won, bidding.sampled[:, :2].sum(axis=1) * bidding.mean_cost)
    return tied / won, np.minimum(tied / (won * np.maximum(lost, 1e-9)), 1)


def _expected(
    market: Market, posed: Posed, soft: Soft, matched: Floats, cannot_catch_up: Bools
) -> tuple[Floats, Floats]:
    """What will be committed at the end of the flight, and of the day."""
    foresight, bidding = posed.foresight, posed.bidding
    rows, delivery = market.table.rows, posed.delivery(soft)
    # A budget that has a price is used up. The solver may stop a sampled impression short of it,
    # which can be a quarter of a small goal.
    used, unused = bidding.by_period(soft.usage), np.maximum(posed.limits.by_place(soft.unused), 0)
    delivery *= 1 + ratio(unused[:, Span.WITHIN], used)
    delivery *= 1 + ratio(unused[:, Span.UP_TO, -1], used.sum(axis=1))[:, None]
    # The LP does not make up for what a campaign misses below its band. Steering does, by letting
    # it bid its full value. So a late campaign can expect all that its full value wins.
    is_late = posed.limits.by_place(soft.prices)[:, Span.AFTER].any(axis=1) & ~cannot_catch_up
    if is_late.any():
        prices = posed.problem.cover.by_cell(soft.prices)
        at_full_value = posed.in_full(passes.within_reach(posed.problem.bids, prices))
        delivery[is_late] = np.maximum(delivery, np.minimum(at_full_value, matched))[is_late]
    # Neither these nor the solver's tolerance may promise more than its users and pages allow.
    delivery *= np.minimum(ratio(matched.sum(axis=1), delivery.sum(axis=1)), 1)[:, None]
    to_come = foresight.lines["flight"].to_come / foresight.lines["flight"].trust
    beyond_horizon = ratio(to_come, bidding.expected.sum(axis=1))
    flight = rows["flight"]["committed"] + delivery.sum(axis=1) * beyond_horizon
    flight = np.minimum(flight, rows["flight"]["budget"])
    # Nothing can be said of a campaign whose bids are still to come, or too rare for the sample.
    is_unknown = (rows["start"] > market.now) | bidding.expected.any(axis=1)
    unknown = np.where(is_unknown & ~bidding.sampled.any(axis=1), np.nan, 0)
    today = np.minimum(rows["day"]["committed"] + delivery[:, 0], rows["day"]["budget"])
    return flight + unknown, today + unknown


@kernel
def _on_courses(allowances: Records, done: Floats) -> Floats:
    committed = np.empty(len(done))
    for number, allowance in enumerate(allowances):
        committed[number] = on_course(allowance.course, allowance.goal, done[number])
    return committed
