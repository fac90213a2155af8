"""The compiled loop of a replay: the service's selection, and books in memory."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.pacing.show_rates import learn_all
from adalloc.core.rules.judge import bill_of, brakes_of
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.rotation import pass_turn
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.rules.selection import SHORTLIST, Bids, select
from adalloc.core.rules.steering import count_bid
from adalloc.core.traffic.impressions import NO_USER
from replay.books import (
    Books,
    accepts,
    charge,
    hold,
    is_braked,
    release_lapsed,
    send_copy,
    take_up_copies,
)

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
    winners = np.full(len(traffic.user), UNSOLD, np.int32)
    one_floor, none_taken = np.empty(0, np.int64), np.empty(0, np.bool_)
    # Where no turns are counted, each round has the same order, and the best alone mostly will do.
    first_round = SHORTLIST if rows["sponsor"].any() or rows["weight"].any() else 1
    for at in range(len(winners)):
        position, user, time = traffic.first + at, traffic.user[at], traffic.time[at]
        clock, own = traffic.clock[at], slice(traffic.offsets[at], traffic.offsets[at + 1])
        release_lapsed(books, clock, position + conditions.delay)
        take_up_copies(books, rows, position)
        if len(traffic.unshown):
            learn_all(rows)
        caps_allowed = conditions.allow_anonymous or user != NO_USER
        floor = traffic.floor[at]
        now = Opportunity(clock, traffic.traffic_time[at], floor, caps_allowed, position, 0, 0.0)
        bids = Bids(traffic.campaign[own], traffic.value[own], traffic.cost[own], one_floor)
        most, counts, sponsor = first_round, True, -1
        while True:
            candidates, _, in_turn = select(rows, bids, rule, now, most, none_taken, counts)
            place, sponsor = (
                _first_accepted(candidates, rows, rule, now, books, user, time),
                max(sponsor, in_turn),
            )
            if place >= 0 or not len(candidates) == most < len(bids.numbers):
                break
            most, counts = SHORTLIST if most < SHORTLIST else len(bids.numbers), False
        if place >= 0:
            winners[at] = candidates[place].number
            is_shown = not (
                len(traffic.unshown) and traffic.unshown[own][bids.numbers == winners[at]][0]
            )
            _book(candidates[place], rows, books, is_shown, user, time, now, conditions)
        if 0 <= sponsor != winners[at]:
            pass_turn(rows, sponsor, winners[at])
        for bid in range(len(bids.numbers) * (rule.kind == Kind.ADAPTIVE.value)):
            count_bid(rows[bids.numbers[bid]], clock, bids.values[bid], bids.costs[bid])
    take_up_copies(books, rows, traffic.first + len(winners))
    return winners


@inlined
def _first_accepted(
    candidates: Records,
    rows: Records,
    rule: Rule,
    now: Opportunity,
    books: Books,
    user: int,
    time: float,
) -> int:
    """Its place, or -1."""
    for place, bid in enumerate(candidates):
        campaign = rows[bid.number]
        if not accepts(books, campaign, bid.cost, user, time):
            continue
        if is_braked(
            books.accounts[bid.number], campaign, brakes_of(campaign, rule, now, bid.cost)
        ):
            continue
        bill = bill_of(campaign, bid.value, bid.cost)
        if campaign.advertiser < 0 or accepts(books, rows[campaign.advertiser], bill, user, time):
            return place
    return -1


@inlined
def _book(
    bid: Record,
    rows: Records,
    books: Books,
    is_shown: bool,
    user: int,
    time: float,
    now: Opportunity,
    conditions: Conditions,
) -> None:
    winner = rows[bid.number]
    books.accounts[bid.number].revenue += bid.value * is_shown
    stakes = (bid.number, bid.cost), (winner.advertiser, bill_of(winner, bid.value, bid.cost))
    for number, cost in stakes:
        if number < 0:
            continue
        if is_shown:
            charge(books, rows[number], cost, user, time, now.time)
        else:
            hold(books, rows[number], cost, user, time, now.time + conditions.hold_seconds)
        send_copy(books, number, now.draw + conditions.delay + 1)
