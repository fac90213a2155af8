"""The compiled loop of a replay: the service's selection, and books in memory."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.show_rates import learn_all
from adalloc.core.rules.judge import brakes_of
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.rotation import pass_turn
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.rules.selection import SHORTLIST, Bids, select
from adalloc.core.rules.steering import count_bid
from adalloc.core.traffic.impressions import NO_USER
from replay.books import Books, Visit, accepts, book, release_lapsed, take_up_copies

UNSOLD = -1


class Conditions(NamedTuple):
    delay: int = 0  # the rules see spend this many impressions late
    allow_anonymous: bool = False
    hold_seconds: float = 0.0


class Traffic(NamedTuple):
    first: int  # the position of the first impression in the whole stream
    offsets: Integers
    campaign: Indices
    value: Integers
    cost: Integers
    user: Integers
    floor: Integers
    time: Floats  # for caps
    clock: Floats
    traffic_time: Floats
    unshown: Bools  # by bid; empty where all ads are shown


@kernel
def serve(
    rows: Records, rule: Rule, books: Books, traffic: Traffic, conditions: Conditions
) -> Indices:
    """Decide each impression in turn, and return the winners."""
    delay, allow_anonymous, hold_seconds = conditions
    winners, one_floor = np.full(len(traffic.user), UNSOLD, np.int32), np.empty(0, np.int64)
    # Where no turns are counted, each round has the same order, and the best alone mostly will do.
    first_round = SHORTLIST if rows["sponsor"].any() or rows["weight"].any() else 1
    for at, user in enumerate(traffic.user):
        position, clock, floor = traffic.first + at, traffic.clock[at], traffic.floor[at]
        release_lapsed(books, clock, position + delay)
        take_up_copies(books, rows, position)
        if len(traffic.unshown):
            learn_all(rows)
        own = slice(traffic.offsets[at], traffic.offsets[at + 1])
        caps_allowed = allow_anonymous or user != NO_USER
        bids = Bids(traffic.campaign[own], traffic.value[own], traffic.cost[own], one_floor)
        now = Opportunity(clock, traffic.traffic_time[at], floor, caps_allowed, position, 0, 0.0)
        visit = Visit(user, traffic.time[at], clock, position + delay + 1)
        accepted, sponsor = _choose(rows, bids, rule, now, books, visit, first_round)
        for bid in accepted:
            winners[at], unshown = bid.number, traffic.unshown[own]
            is_held = len(unshown) and unshown[bids.numbers == bid.number][0]
            book(books, rows, bid, visit, hold_seconds if is_held else 0.0)
        if 0 <= sponsor != winners[at]:
            pass_turn(rows, sponsor, winners[at])
        if rule.kind == Kind.ADAPTIVE.value:
            for place, number in enumerate(bids.numbers):
                count_bid(rows[number], clock, bids.values[place], bids.costs[place])
    take_up_copies(books, rows, traffic.first + len(winners))
    return winners


@inlined
def _choose(
    rows: Records, bids: Bids, rule: Rule, now: Opportunity, books: Books, visit: Visit, most: int
) -> tuple[Records, int]:
    """The winning bid, or none; and the sponsor whose turn it was. Each round offers more."""
    counts, sponsor = True, -1
    while True:
        best, _, in_turn = select(rows, bids, rule, now, most, np.empty(0, np.bool_), counts)
        sponsor = max(sponsor, in_turn)
        for place, bid in enumerate(best):
            if accepts(books, rows, bid, brakes_of(rows[bid.number], rule, now, bid.cost), visit):
                return best[place : place + 1], sponsor
        if not len(best) == most < len(bids.numbers):
            return best[:0], sponsor
        most, counts = SHORTLIST if most < SHORTLIST else len(bids.numbers), False
