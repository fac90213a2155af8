"""The core's selection, from a request's bids to the ledger's candidates.

`rule` and `opportunity` come as plain tuples, which numba takes in several times faster.
"""

import numpy as np

from adalloc.core.arrays import Bools, Integers, Records
from adalloc.core.compiled import kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.rules.judge import brakes_of
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.rule import Rule
from adalloc.core.rules.selection import Bids, select, select_houses
from adalloc.store.rows import CANDIDATE
from service.state.bids import number_of

PlainRule = tuple[int, float, float]
PlainOpportunity = tuple[float, float, int, bool, int]  # all but what the bids say

_CANDIDATE = CANDIDATE.dtype


@kernel
def rank(
    rows: Records,
    index: Integers,
    on_shard: Records,
    posted: Integers,
    floors: Integers,
    rule: PlainRule,
    opportunity: PlainOpportunity,
    most: int,
    taken: Bools,
    counts: bool,
) -> tuple[Records, int, int, int]:
    """What `select` returns, and then the count of unknown ids."""
    the_rule, now = Rule(*rule), Opportunity(*opportunity, 0, 0.0)
    bids, unknown = by_number(index, posted, floors), 0
    for number in bids.numbers:
        unknown += number < 0 or not rows[number].known
    best, outcome, sponsor = select(rows, bids, the_rule, now, most, taken, counts)
    return _as_candidates(best, rows, on_shard, the_rule, now), outcome, sponsor, unknown


@kernel
def house_candidates(
    rows: Records,
    on_shard: Records,
    houses: Integers,
    turn: int,
    rule: PlainRule,
    opportunity: PlainOpportunity,
) -> Records:
    the_rule, now = Rule(*rule), Opportunity(*opportunity, 0, 0.0)
    ordered = select_houses(rows, houses, turn, the_rule, now)
    return _as_candidates(ordered, rows, on_shard, the_rule, now)


@kernel
def by_number(index: Integers, posted: Integers, floors: Integers) -> Bids:
    numbers, values, costs = np.empty((3, len(posted)), np.int64)
    for bid, (key, value, cost) in enumerate(posted):
        numbers[bid], values[bid], costs[bid] = number_of(index, key), value, cost
    return Bids(numbers, values, costs, floors)


@kernel
def _as_candidates(
    bids: Records, rows: Records, on_shard: Records, rule: Rule, now: Opportunity
) -> Records:
    candidates = np.empty(len(bids), _CANDIDATE)
    for place, bid in enumerate(bids):
        candidate, own = candidates[place], on_shard[bid.number]
        candidate.number, candidate.price, candidate.score = bid.number, bid.price, bid.score
        candidate.value, candidate.value_nanos = divmod(bid.value, NANOS_PER_UNIT)
        candidate.cost, candidate.cost_nanos = divmod(bid.cost, NANOS_PER_UNIT)
        room, room_today = brakes_of(rows[bid.number], rule, now, bid.cost)
        candidate.brake, candidate.day_brake = own.committed + room, own.day_committed + room_today
    return candidates
