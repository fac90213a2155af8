"""A request's bids, judged and put in order as the ledger's candidates."""

from math import inf

import numpy as np

from adalloc.core.arrays import Floats, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.kernels import Occasion, eligibility, judge
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.pacing import Record, room_before_brake
from adalloc.core.rules import Kind, Rule
from adalloc.core.verdict import Verdict
from adalloc.store.charges import CANDIDATE_WIDTH, NoWinner
from service.scanner import COST, KEY, VALUE, number_of
from service.spend import COMMITTED, DAY_COMMITTED

# Enough that a second round trip is rare, and few enough that most bids need no price.
SHORTLIST = 4


@kernel
def rank(
    rows: Records,
    index: Integers,
    on_shard: Integers,
    bids: Integers,
    rule: tuple[int, float, float],
    occasion: tuple[float, float, int, bool],
    most: int,
) -> tuple[Floats, int, int]:
    """The best `most` candidates, the reason should none of them win, and the count of unknown ids.

    `rule` and `occasion` come as plain tuples, which numba takes in several times faster.
    """
    the_rule, now = Rule(*rule), Occasion(*occasion)
    most = min(most, len(bids))
    best = np.empty((most + 1, 3))  # bid, price and score, in order
    count, unknown, reason = 0, 0, NoWinner.NO_CANDIDATES.value
    to_beat = -inf
    for bid in range(len(bids)):
        number, value = number_of(index, bids[bid, KEY]), bids[bid, VALUE]
        if number < 0 or not rows[number].known:
            unknown += 1
            continue
        if value <= to_beat or value == 0:  # no price is negative, so it cannot score more
            continue
        campaign = rows[number]
        verdict, price, score = judge(
            campaign, the_rule, now, value, cost_of(campaign, bids[bid, COST])
        )
        if verdict == Verdict.PRICED_OUT:
            reason = NoWinner.PRICED_OUT.value
        elif verdict != Verdict.HOUSE_CAMPAIGN:
            reason = max(reason, NoWinner.NONE_ELIGIBLE.value)
        if verdict == Verdict.ELIGIBLE and score > to_beat:
            place = count
            while place > 0 and best[place - 1, 2] < score:  # ties go to the first listed
                for column in range(3):
                    best[place, column] = best[place - 1, column]
                place -= 1
            best[place, 0], best[place, 1], best[place, 2] = bid, price, score
            count = min(count + 1, most)
            to_beat = best[most - 1, 2] if count == most else to_beat

    candidates = np.empty((count, CANDIDATE_WIDTH))
    for place in range(count):
        bid = int(best[place, 0])
        number = number_of(index, bids[bid, KEY])
        cost = cost_of(rows[number], bids[bid, COST])
        _describe(candidates, place, rows, on_shard, number, bids[bid, VALUE], cost, the_rule, now)
        candidates[place, 7], candidates[place, 8] = best[place, 1], best[place, 2]
    return candidates, reason, unknown


@kernel
def house_candidates(
    rows: Records,
    on_shard: Integers,
    houses: Integers,
    turn: int,
    rule: tuple[int, float, float],
    occasion: tuple[float, float, int, bool],
) -> Floats:
    """The house campaigns that can serve. They take turns at being first."""
    the_rule, now = Rule(*rule), Occasion(*occasion)
    able = [
        number
        for number in houses
        if eligibility(rows[number], the_rule, now, cost_of(rows[number], 0)) == Verdict.ELIGIBLE
    ]
    candidates = np.zeros((len(able), CANDIDATE_WIDTH))
    for place in range(len(able)):
        number = able[(place + turn) % len(able)]
        cost = cost_of(rows[number], 0)
        _describe(candidates, place, rows, on_shard, number, 0, cost, the_rule, now)
    return candidates


@kernel
def judge_each(
    rows: Records,
    index: Integers,
    bids: Integers,
    rule: tuple[int, float, float],
    occasion: tuple[float, float, int, bool],
) -> tuple[Integers, Floats]:
    """For each bid: its campaign's number, its verdict and its cost; its price and its score."""
    facts, figures = np.empty((len(bids), 3), np.int64), np.zeros((len(bids), 2))
    for bid in range(len(bids)):
        number, cost = number_of(index, bids[bid, KEY]), bids[bid, COST]
        verdict = Verdict.UNKNOWN_CAMPAIGN
        if number >= 0:
            cost = cost_of(rows[number], cost)
            verdict, figures[bid, 0], figures[bid, 1] = judge(
                rows[number], Rule(*rule), Occasion(*occasion), bids[bid, VALUE], cost
            )
        if bids[bid, VALUE] == 0 and verdict != Verdict.UNKNOWN_CAMPAIGN:
            verdict = Verdict.NO_BID
        facts[bid, 0], facts[bid, 1], facts[bid, 2] = number, verdict.value, cost
    return facts, figures


@kernel
def resolve(rows: Records, index: Integers, bids: Integers) -> Integers:
    """The bids with campaign numbers for keys (-1 where unknown), and the budget's own costs."""
    resolved = bids.copy()
    for bid in range(len(bids)):
        number = resolved[bid, KEY] = number_of(index, bids[bid, KEY])
        if number >= 0:
            resolved[bid, COST] = cost_of(rows[number], bids[bid, COST])
    return resolved


@inlined
def cost_of(campaign: Record, cost: int) -> int:
    return NANOS_PER_UNIT if campaign.counts_impressions else cost


@inlined
def _describe(
    candidates: Floats,
    place: int,
    rows: Records,
    on_shard: Integers,
    number: int,
    value: int,
    cost: int,
    rule: Rule,
    now: Occasion,
) -> None:
    candidates[place, 0] = number
    candidates[place, 1], candidates[place, 2] = divmod(value, NANOS_PER_UNIT)
    candidates[place, 3], candidates[place, 4] = divmod(cost, NANOS_PER_UNIT)
    candidates[place, 5] = candidates[place, 6] = inf
    if rule.kind == Kind.ADAPTIVE.value:
        # The ledger applies the brake too, or a burst that is ranked at once would run through it.
        campaign, time = rows[number], now.traffic_time
        candidates[place, 5] = float(on_shard[number, COMMITTED]) + room_before_brake(
            campaign.flight, time
        )
        candidates[place, 6] = float(on_shard[number, DAY_COMMITTED]) + room_before_brake(
            campaign.day, time
        )
