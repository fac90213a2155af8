"""What each impression that a deal gains takes from the others and from the floors."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.tuning import PERIODS
from pricing_job.planning.market import Market
from pricing_job.planning.plan.tiers import Tiers
from pricing_job.planning.posing import Posed
from pricing_job.questions.projection import Takings

_LEAST_GAIN = 0.005  # of its own impressions
# Below this share of all impressions, the difference of two solves is mostly their tolerance.
_SMALL_DEAL = 0.01


class Worth(NamedTuple):
    """What one tier makes of each sampled impression."""

    tier: int
    taken: Floats  # the share of it
    score: Floats  # what that share earns, beyond what its budgets would earn elsewhere


def worth_by_tier(market: Market, posed: Posed, tiers: Tiers) -> list[Worth]:
    rows, problem, found = market.table.rows, posed.problem, []
    prices = problem.cover.by_cell(tiers.solution.soft.prices)[: posed.bidding.sampled.size]
    # An overbooked guarantee would pay anything, but its loss costs only what it is billed.
    prices = np.maximum(prices, np.repeat(posed.bonus * (tiers.urgency > 0), PERIODS))
    for bids, shares in (each for each in tiers.allocations if len(each.shares)):
        score = np.maximum(bids.value - prices[bids.cell] * bids.cost, 0)
        totals = np.zeros((2, bids.impressions))
        for total, amounts in zip(totals, (shares, shares * score), strict=True):
            total += np.bincount(bids.owner, amounts, len(total))
        found.append(Worth(int(rows["tier"][bids.cell[0] // PERIODS]), *totals))
    return found


def break_even(
    number: int,
    takings: tuple[Takings, Takings],
    worth_before: list[Worth],
    market: Market,
    posed: Posed,
    tiers: Tiers,
) -> float | None:
    """`takings` are without the changes, and with them. None if it gains nothing."""
    before, after = takings
    gained = after.impressions[number] - before.impressions[number]
    if gained <= _LEAST_GAIN * after.impressions[number]:
        return None
    if gained >= _SMALL_DEAL * posed.problem.bids.weight.sum():
        lost = np.delete(before.beyond_floors - after.beyond_floors, number).sum()
        return float(max((lost + after.floors[number] - before.floors[number]) / gained, 0))
    # A small deal moves no price, so each impression costs what it was worth without the deal.
    won = np.zeros(posed.problem.bids.impressions)
    for bids, shares in tiers.allocations:
        taken = shares * bids.weight[bids.owner] * (bids.cell // PERIODS == number)
        won += np.bincount(bids.owner, taken, len(won))
    score = np.zeros(len(won))
    for each in reversed(worth_before):  # a tier's shares are of what the higher ones have left
        if each.tier <= market.table.rows["tier"][number]:
            score = each.score + np.maximum(1 - each.taken, 0) * score
    cost = np.average(score + posed.foresight.future.floors, weights=won)
    return float(cost / posed.bidding.show_rate[number])
