"""The compiled loop of a replay: the service's `judge`, and a ledger in memory."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.pacing.show_rates import learn, learn_all
from adalloc.core.rules.judge import advertiser_verdict, bill_of, cannot_beat, judge, wins_tie
from adalloc.core.rules.opportunity import Opportunity, with_bid
from adalloc.core.rules.rotation import count_sponsor_bid, next_in_turn, wanted_share
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.rules.steering import count_bid
from adalloc.core.traffic.impressions import NO_USER
from adalloc.core.verdict import Verdict
from replay.exposures import is_capped, record_exposure

UNSOLD = -1

_NUMBER, _COST, _DAY = 0, 1, 2
_LAPSES_AT = 3  # in milliseconds


class Books(NamedTuple):
    """The true ledger. With a delay, the table that the rules see lags behind it."""

    spent: Integers
    spent_today: Integers
    revenue: Floats
    wins: Integers
    # The last `delay` impressions' charges, in a ring: to the campaign, and to its advertiser.
    unseen: Integers
    # Holds whose ads are not shown. They lapse in order, between the two ends in `queue`.
    held: Integers
    lapsing: Integers
    queue: Integers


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
    unshown: Bools  # by bid; empty where all ads are shown


@kernel
def serve(
    rows: Records,
    day_numbers: Indices,
    rule: Rule,
    books: Books,
    exposures: Any,
    traffic: Traffic,
    allow_anonymous: bool,
    hold_seconds: float,
) -> Indices:
    """Decide each impression in turn, and return the winners."""
    offsets, campaigns, values, costs = traffic[1:5]
    winners = np.full(len(traffic.user), UNSOLD, np.int32)
    is_adaptive = rule.kind == Kind.ADAPTIVE.value
    # Without these, most bids need no look at their campaign.
    has_sponsors, any_outranks = rows["sponsor"].any(), rows["outranks"].any()
    tied = np.empty(len(campaigns), np.int64)
    usual_rate = learn_all(rows)
    for at in range(len(winners)):
        _lapse(rows, books, day_numbers, traffic.clock[at], usual_rate)
        user, time = traffic.user[at], traffic.time[at]
        bids, highest = range(offsets[at], offsets[at + 1]), 0
        for bid in bids if is_adaptive or has_sponsors else range(0):
            if values[bid] > highest or any_outranks:
                campaign = rows[campaigns[bid]]
                highest = with_bid(
                    highest, campaign, values[bid], traffic.clock[at], traffic.floor[at]
                )
        sponsored = 0.0
        for bid in bids if has_sponsors else range(0):
            sponsored += wanted_share(rows[campaigns[bid]], traffic.clock[at])
        opportunity = Opportunity(
            traffic.clock[at],
            traffic.traffic_time[at],
            traffic.floor[at],
            allow_anonymous or user != NO_USER,
            traffic.first + at,
            highest,
            sponsored,
        )
        best, best_tier, best_score, ties = UNSOLD, 0, -inf, 0
        for bid in bids:
            if values[bid] < best_score and not any_outranks:
                continue
            campaign, value, cost = rows[campaigns[bid]], values[bid], costs[bid]
            if cannot_beat(campaign, value, best_tier, best_score):
                continue
            verdict, _, score = judge(campaign, rule, opportunity, value, cost)
            if verdict != Verdict.ELIGIBLE or (campaign.tier == best_tier and score < best_score):
                continue
            if not _ledger_allows(campaign, books, exposures, user, time, cost):
                continue
            if campaign.advertiser >= 0 and not (
                advertiser_verdict(rows, campaign, opportunity, value, cost) == Verdict.ELIGIBLE
                and _ledger_allows(
                    rows[campaign.advertiser],
                    books,
                    exposures,
                    user,
                    time,
                    bill_of(campaign, value, cost),
                )
            ):
                continue
            if campaign.tier > best_tier or score > best_score:
                best, best_tier, best_score, ties = bid, campaign.tier, score, 0
            elif wins_tie(campaign, rows[campaigns[best]], rule, opportunity):
                best = bid
            tied[ties], ties = bid, ties + 1
        if ties > 1:
            for place in next_in_turn(rows, campaigns[tied[:ties]].astype(np.int64), True)[:1]:
                best = tied[place]

        for bid in bids if is_adaptive else range(0):
            count_bid(rows[campaigns[bid]], opportunity.time, values[bid], costs[bid])
        for bid in bids if has_sponsors else range(0):
            count_sponsor_bid(rows[campaigns[bid]], opportunity.time, bid == best)
        charges = books.unseen[(traffic.first + at) % len(books.unseen)]
        charges[:, _NUMBER] = UNSOLD
        if best != UNSOLD:
            winner, value, cost = rows[campaigns[best]], values[best], costs[best]
            winners[at] = winner.number
            is_shown = not (len(traffic.unshown) and traffic.unshown[best])
            books.revenue[winner.number] += value * is_shown
            for place, number in enumerate((winner.number, winner.advertiser)):
                if number < 0:
                    continue
                party, bill = rows[number], bill_of(winner, value, cost) if place else cost
                if is_shown:
                    _charge(party, books, exposures, user, time, bill, day_numbers, charges[place])
                else:
                    _hold(party, books, bill, day_numbers, traffic.clock[at] + hold_seconds)
                learn(party, usual_rate)
        _reveal(rows, day_numbers, books.unseen[(traffic.first + at + 1) % len(books.unseen)])
    return winners


@inlined
def _ledger_allows(
    party: Record, books: Books, exposures: Any, user: int, time: float, cost: int
) -> bool:
    return bool(
        cost <= party.flight.budget - books.spent[party.number] - books.held[party.number]
        and cost <= party.day.budget - books.spent_today[party.number]
        and not (party.capped and is_capped(exposures, user, party.number, time))
    )


@kernel
def _charge(
    party: Record,
    books: Books,
    exposures: Any,
    user: int,
    time: float,
    cost: int,
    day_numbers: Indices,
    unseen: Integers,
) -> None:
    number = party.number
    books.spent[number] += cost
    books.spent_today[number] += cost
    books.wins[number] += 1
    party.ended, party.billed = party.ended + 1, party.billed + 1
    unseen[_NUMBER], unseen[_COST], unseen[_DAY] = number, cost, day_numbers[number]
    if party.capped:
        record_exposure(exposures, user, number, time)


@kernel
def _hold(party: Record, books: Books, cost: int, day_numbers: Indices, lapses: float) -> None:
    hold, books.queue[1] = books.lapsing[books.queue[1]], books.queue[1] + 1
    hold[_NUMBER], hold[_COST], hold[_DAY] = party.number, cost, day_numbers[party.number]
    hold[_LAPSES_AT] = 1000 * lapses
    _reserve(party, books, cost, True)


@inlined
def _lapse(
    rows: Records, books: Books, day_numbers: Indices, now: float, usual_rate: float
) -> None:
    queue = books.queue
    while queue[0] < queue[1] and books.lapsing[queue[0], _LAPSES_AT] <= 1000 * now:
        number, cost, day, _ = books.lapsing[queue[0]]
        _reserve(rows[number], books, -cost, day == day_numbers[number])
        rows[number].ended, queue[0] = rows[number].ended + 1, queue[0] + 1
        learn(rows[number], usual_rate)


@kernel
def _reserve(party: Record, books: Books, cost: int, is_of_today: bool) -> None:
    books.held[party.number] += cost
    books.spent_today[party.number] += cost * is_of_today
    party.held, party.flight.committed = party.held + cost, party.flight.committed + cost
    party.day.committed += cost * is_of_today


@kernel
def _reveal(rows: Records, day_numbers: Indices, charges: Integers) -> None:
    """Show the rules the charges of the impression that is now `delay` old."""
    for number, cost, day in charges:
        if number != UNSOLD:
            rows[number].flight.committed += cost
            rows[number].day.committed += cost * (day == day_numbers[number])
