"""The compiled loop of a replay: the service's `judge`, and a ledger in memory."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.arrays import Floats, Indices, Integers, Records
from adalloc.core.compiled import kernel
from adalloc.core.impressions import NO_USER
from adalloc.core.kernels import judge, wins_tie
from adalloc.core.occasion import Occasion, in_play
from adalloc.core.rules import Kind, Rule
from adalloc.core.steering import count_bid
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
    is_adaptive = rule.kind == Kind.ADAPTIVE.value
    for at in range(len(winners)):
        user, time = traffic.user[at], traffic.time[at]
        bids, highest = range(offsets[at], offsets[at + 1]), 0
        for bid in bids if is_adaptive else range(0):
            if values[bid] > highest and in_play(rows[campaigns[bid]], traffic.clock[at]):
                highest = values[bid]
        occasion = Occasion(
            traffic.clock[at],
            traffic.traffic_time[at],
            traffic.floor[at],
            allow_anonymous or user != NO_USER,
            traffic.first + at,
            highest,
        )
        best, best_score = UNSOLD, -inf
        for bid in bids:
            if values[bid] < best_score:  # no price is negative, so it cannot score as much
                continue
            number, cost = campaigns[bid], costs[bid]
            campaign = rows[number]
            verdict, _, score = judge(campaign, rule, occasion, values[bid], cost)
            if verdict != Verdict.ELIGIBLE or score < best_score:
                continue
            if score == best_score and not wins_tie(
                campaign, rows[campaigns[best]], rule, occasion
            ):
                continue
            if cost > campaign.flight.budget - spent[number]:
                continue
            if cost > campaign.day.budget - spent_today[number]:
                continue
            if campaign.capped and is_capped(exposures, user, number, time):
                continue
            best, best_score = bid, score

        for bid in bids if is_adaptive else range(0):
            count_bid(rows[campaigns[bid]], occasion.time, values[bid], costs[bid])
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
