"""Taking turns: sponsorships by their shares, and equal scores by their weights.

Each worker keeps its own count. Shares and weights then hold for each, and so for all.
"""

from math import atan, inf

import numpy as np
from numba.extending import register_jitable

from adalloc.core.arrays import Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.rules.opportunity import Opportunity, can_win_now
from adalloc.core.tuning import STRONGEST

# Waiting for its turn, a sponsor gathers less credit than this. More is what it has missed.
_WAITING = 2.0
# It is owed what it missed in about its last hundred bids. So it never catches up in a lump, and
# oversold sponsors fall short in proportion.
_FORGOTTEN = 0.01
# Its multiples spread evenly, whatever rhythm the requests have.
_GOLDEN_RATIO = 0.6180339887498949


@inlined
def wanted_share(campaign: Record, time: float) -> float:
    """Of the decisions, so that a sponsor's share of the impressions is shown."""
    if not (campaign.sponsor and can_win_now(campaign, time)):
        return 0.0
    return float(min(campaign.share / campaign.show_rate, 1.0))


@inlined
def is_its_turn(sponsor: Record, now: Opportunity) -> bool:
    """Each bid adds the share to its credit, and each win takes 1 from it.

    The `phase` moves its turn about, or a share of a quarter would always get a page's second slot.
    The more is sponsored, the earlier a turn comes. If everything is, someone is always due.
    """
    share = wanted_share(sponsor, now.time)
    is_due = sponsor.credit + share > sponsor.phase - min(now.sponsored, 1.0)
    return bool(share > 0 and (is_due or sponsor.has_page))


@inlined
def sponsor_price(sponsor: Record, now: Opportunity, value: float, cost: int) -> float:
    """Such that it outscores any guarantee, and any sponsor that can wait for more requests."""
    can_wait = (_WAITING - sponsor.credit) / wanted_share(sponsor, now.time)
    can_wait = -inf if sponsor.has_page else can_wait
    score = max(now.highest, now.floor, value) * (3 * STRONGEST - atan(can_wait))
    return float((value - score) / cost) if cost else 0.0


@inlined
def count_sponsor_bid(campaign: Record, time: float, takes_it: bool) -> None:
    share = wanted_share(campaign, time)
    if share > 0:
        campaign.credit += share - takes_it - _FORGOTTEN * max(campaign.credit - _WAITING, 0.0)
        campaign.phase = (campaign.phase + takes_it * _GOLDEN_RATIO) % 1


def pass_turn(rows: Records, sponsor: int, winner: int) -> None:
    """The books have refused the sponsor whose turn it was. A sponsor that won instead owes one."""
    rows[sponsor]["credit"] += 1
    if winner >= 0:
        rows[winner]["credit"] -= rows[winner]["sponsor"]


register_jitable(pass_turn)


@kernel
def next_in_turn(rows: Records, tied: Integers, counts: bool) -> Integers:
    """Places in `tied`, from the one whose turn it is. Empty where none of them has a weight."""
    if not any_has_weight(rows, tied):
        return np.empty(0, np.int64)
    keeper = rows[min(tied)]  # the oldest of them counts the turns for all
    keeper.turns += counts
    return in_turn(rows, tied, keeper.turns + (not counts))


@kernel
def any_has_weight(rows: Records, numbers: Integers) -> bool:
    has_weight = False
    for number in numbers:
        has_weight |= rows[number].weight > 0
    return has_weight


@kernel
def in_turn(rows: Records, numbers: Integers, turn: int) -> Integers:
    """Places in `numbers`, in the order of this turn. With weights 3 and 1, the first campaign
    leads in three turns out of four. The later ranks are drawn in the same way from the rest."""
    places, point = _ascending(numbers), turn * _GOLDEN_RATIO % 1
    order, weights, left = np.empty(len(places), np.int64), np.empty(len(places)), 0.0
    for at, place in enumerate(places):
        weights[at] = rows[numbers[place]].weight or 1.0
        left += weights[at]
    for rank in range(len(order)):
        point, chosen = point * left, -1
        for at, weight in enumerate(weights):
            if weight > 0:
                chosen = at
                if point < weight:
                    break
                point -= weight
        order[rank], point = places[chosen], min(point / weights[chosen], 1.0)
        left, weights[chosen] = left - weights[chosen], 0.0
    return order


@inlined
def _ascending(numbers: Integers) -> Integers:
    """`np.argsort` for a few numbers that mostly come in order. That takes 2 s to compile."""
    places = np.empty(len(numbers), np.int64)
    for place, number in enumerate(numbers):
        at = place
        while at > 0 and numbers[places[at - 1]] > number:
            places[at], at = places[at - 1], at - 1
        places[at] = place
    return places
