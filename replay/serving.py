"""The compiled loop of a replay: the service's `judge`, and a ledger in memory."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Indices, Integers, Records
from adalloc.core.compiled import kernel
from adalloc.core.impressions import NO_USER
from adalloc.core.kernels import Occasion, judge
from adalloc.core.rules import Rule
from adalloc.core.verdict import Verdict
from replay.exposures import is_capped, record_exposure

UNSOLD = -1


class Books(NamedTuple):
    """The true ledger. With a delay, the table that the rules see lags behind it."""

    spent: Integers
    spent_today: Integers
    revenue: Floats
    wins: Integers
    # The last `delay` impressions' charges, as (campaign, cost, day number), in a ring.
    unseen: Integers


class Traffic(NamedTuple):
    first: int  # the position of the first impression in the whole stream
    offsets: Integers
    campaign: Indices
    value: Integers
    cost: Integers
    user: Integers
    floor: Integers
    time: Floats
    clock: Floats
    traffic_time: Floats


@kernel
def serve(
    rows: Records,
    day_numbers: Indices,
    rule: Rule,
    books: Books,
    exposures: Any,
    traffic: Traffic,
    allow_anonymous: bool,
) -> Indices:
    """Decide each impression in turn, and return the winners."""
    offsets, campaigns, values, costs = traffic[1:5]
    spent, spent_today = books.spent, books.spent_today
    winners = np.full(len(traffic.user), UNSOLD, np.int32)
    for at in range(len(winners)):
        user, time = traffic.user[at], traffic.time[at]
        caps_allowed = allow_anonymous or user != NO_USER
        occasion = Occasion(
            traffic.clock[at], traffic.traffic_time[at], traffic.floor[at], caps_allowed
        )
        best, best_score = UNSOLD, -inf
        for bid in range(offsets[at], offsets[at + 1]):
            if values[bid] <= best_score:  # no price is negative, so it cannot score more
                continue
            number, cost = campaigns[bid], costs[bid]
            campaign = rows[number]
            verdict, _, score = judge(campaign, rule, occasion, values[bid], cost)
            if verdict != Verdict.ELIGIBLE or score <= best_score:
                continue
            if cost > campaign.flight.budget - spent[number]:
                continue
            if cost > campaign.day.budget - spent_today[number]:
                continue
            if campaign.capped and is_capped(exposures, user, number, time):
                continue
            best, best_score = bid, score

        number, cost = UNSOLD, 0
        if best != UNSOLD:
            number, cost = campaigns[best], costs[best]
            winners[at] = number
            spent[number] += cost
            spent_today[number] += cost
            books.revenue[number] += values[best]
            books.wins[number] += 1
            if rows[number].capped:
                record_exposure(exposures, user, number, time)
        _reveal(rows, day_numbers, books.unseen, traffic.first + at, number, cost)
    return winners


@kernel
def _reveal(
    rows: Records, day_numbers: Indices, unseen: Integers, position: int, number: int, cost: int
) -> None:
    """Queue this impression's charge, and show the rules the one that is now `delay` old."""
    newest, oldest = position % len(unseen), (position + 1) % len(unseen)
    unseen[newest, 0], unseen[newest, 1] = number, cost
    unseen[newest, 2] = 0 if number == UNSOLD else day_numbers[number]
    number, cost = unseen[oldest, 0], unseen[oldest, 1]
    if number != UNSOLD:
        rows[number].flight.committed += cost
        if unseen[oldest, 2] == day_numbers[number]:
            rows[number].day.committed += cost
