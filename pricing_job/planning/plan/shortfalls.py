"""Which campaigns the plan leaves short, and which of their limits do so.

Each limit in turn leaves less within a campaign's reach. Of a goal of 1,000, let its audience have
900, its cap allow 400, and the plan give it 380. The cap then costs it 500, the supply 100, and
rivals 20. So the cap is named first, and rivals not at all.
"""

import numpy as np

from adalloc.core.arrays import Bools, Floats
from adalloc.core.campaigns.parties import column
from adalloc.core.pacing.plan import Limit, Shortfall
from pricing_job.planning.market import Market
from pricing_job.planning.plan import supply
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.planning.rows.limits import Span
from pricing_job.ratios import ratio

_SHORT_FROM = 0.01  # of what it aims at
_NAMED_FROM = 0.15  # of its shortfall
_NEXT_TO_NOTHING = 0.001  # of its supply, for a campaign that has no goal
_LIMITS = (
    Limit.SUPPLY,
    Limit.FLOORS,
    Limit.REACH,
    Limit.DAILY_BUDGET,
    Limit.ADVERTISER,
    Limit.RIVALS,
)


def shortfalls(
    market: Market, posed: Posed, tiers: Tiers, potential: supply.Potential
) -> dict[int, Shortfall]:
    bidding, offered = posed.bidding, supply.offered(posed)
    expected = posed.delivery(tiers.solution.soft).sum(axis=1)
    aim, has_goal = _aims(market, posed, offered)
    missing = np.maximum(aim - expected, 0)
    is_short = missing > np.where(has_goal, _SHORT_FROM, 1 - _NEXT_TO_NOTHING) * aim
    numbers = np.flatnonzero(is_short & market.can_still_win & bidding.sampled.any(axis=1))
    if not len(numbers):
        return {}

    by_day = np.minimum(potential.matched, posed.limits.amounts[:, Span.WITHIN])
    ceilings = [
        each.sum(axis=1) for each in (offered, potential.winnable, potential.matched, by_day)
    ]
    needs = by_day * np.minimum(ratio(aim, ceilings[-1]), 1)[:, None]
    # Guarantees have the first claim, so a price that other campaigns cause is not their trouble.
    is_priced_out = (tiers.soft_advertiser_price > 0) & ~market.table.rows["guaranteed"]
    is_unpaid = _advertiser_binds(market, posed, needs) | is_priced_out
    ceilings += [np.where(is_unpaid, expected, np.inf), expected]
    costs = -np.diff(np.minimum.accumulate(np.maximum([aim, *ceilings], expected)), axis=0)
    takers, found = supply.takers(posed, tiers, numbers), {}
    for place, number in enumerate(numbers.tolist()):
        own, shares = costs[:, number] / missing[number], takers[[place]].toarray()[0]
        limits = [_LIMITS[at] for at in np.argsort(-own) if own[at] >= _NAMED_FROM]
        shares[number] = 0
        rival = int(shares.argmax()) if shares.any() else None
        found[number] = Shortfall(round(float(missing[number] / aim[number]), 4), limits, rival)
    return found


def _aims(market: Market, posed: Posed, offered: Floats) -> tuple[Floats, Bools]:
    """What each is still to get, and whether that is a goal. Without one, it is all its supply."""
    rows, amounts = market.table.rows, posed.limits.amounts
    left, days = amounts[:, Span.UP_TO, -1], amounts[:, Span.WITHIN]
    of_days = np.where(np.isfinite(days), days, 0).sum(axis=1)
    by_flight = column(
        market.parties, lambda each: each.budget is not None and bool(each.end), False
    )
    goal = np.where(by_flight, left, np.where(of_days > 0, np.minimum(of_days, left), np.inf))
    # A sponsorship's own budgets are meant to stop it.
    shared = np.minimum(offered * rows["share"][:, None], days).sum(axis=1)
    goal = np.where(rows["sponsor"], np.minimum(shared, left), goal)
    return np.where(np.isfinite(goal), goal, offered.sum(axis=1)), np.isfinite(goal)


def _advertiser_binds(market: Market, posed: Posed, needs: Floats) -> Bools:
    """Whether its advertiser's guarantees alone need more than a budget of its has.

    Their goals have then been cut to fit, which leaves that budget without a price.
    """
    problem, bidding = posed.problem, posed.bidding
    in_sample = ratio(needs * bidding.sampled, bidding.billed) * (bidding.billed > 0)
    owed = problem.budget_cover.by_row(
        (in_sample * market.table.rows["guaranteed"][:, None]).ravel()
    )
    is_over = (owed > problem.budgets) & (np.arange(len(owed)) >= posed.limits.cover.rows)
    return np.asarray(bidding.by_period(problem.budget_cover.by_cell(is_over * 1.0)).any(axis=1))
