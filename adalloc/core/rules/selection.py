"""An impression's bids, judged and put in order. The service and the replay both choose here.

Each gives the impression to the first candidate that its books accept: the service's are in Redis,
and the replay's in `replay/books.py`. If they refuse the whole `SHORTLIST`, all are offered.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.pacing.progress import Record
from adalloc.core.rules.judge import advertiser_verdict, cannot_beat, eligibility, judge, wins_tie
from adalloc.core.rules.opportunity import Opportunity, with_bid
from adalloc.core.rules.rotation import (
    any_has_weight,
    count_sponsor_bid,
    in_turn,
    next_in_turn,
    wanted_share,
)
from adalloc.core.rules.rule import Rule
from adalloc.core.verdict import Outcome, Verdict

# Enough that a second round trip is rare, and few enough that most bids need no price.
SHORTLIST = 4
NOT_TARGETED = -1  # in place of the value of a posted bid whose campaign does not want the request

JUDGED = np.dtype(
    [
        ("number", np.int64),
        ("verdict", np.int64),
        ("value", np.int64),
        ("cost", np.int64),
        ("price", np.float64),
        ("score", np.float64),
    ]
)


class Bids(NamedTuple):
    numbers: Any  # each bid's campaign, or -1 for an unknown one
    values: Integers
    costs: Integers
    floors: Integers  # by campaign; empty where the opportunity's holds for all


@inlined
def select(
    rows: Records, bids: Bids, rule: Rule, now: Opportunity, most: int, taken: Bools, counts: bool
) -> tuple[Records, int, int]:
    """The best `most` candidates, the outcome should none win, and the sponsor whose turn this has
    used up, or -1. If another wins, the caller must `pass_turn`.

    `taken` marks campaigns that other slots of the page rule out. It may be short, or empty.
    Turns are counted only with `counts`: once for an impression, and never for a trial.
    """
    numbers, values, costs, floors = bids
    now, most = _with_bids(now, rows, bids), min(most, len(numbers))
    best = np.empty(most + 2, JUDGED)  # in order; then one that drops out, and room for a swap
    tied, ties = np.empty(len(numbers), np.int64), 0  # the bids that are level with the first
    count, outcome = 0, Outcome.NO_CANDIDATES.value
    tier_to_beat, score_to_beat = 0, -inf
    for bid in range(len(numbers)):
        number, value = numbers[bid], values[bid]
        if number < 0 or not rows[number].known:
            continue
        if value == NOT_TARGETED:
            outcome = max(outcome, Outcome.NONE_ELIGIBLE.value)
        if value <= 0 or cannot_beat(rows[number], value, tier_to_beat, score_to_beat):
            continue
        judged = best[count]
        _judge(judged, rows, number, rule, _at_floor(now, floors, number), value, costs[bid])
        if judged.verdict == Verdict.PRICED_OUT.value:
            outcome = Outcome.PRICED_OUT.value
        elif judged.verdict != Verdict.HOUSE_CAMPAIGN.value:
            outcome = max(outcome, Outcome.NONE_ELIGIBLE.value)
        if judged.verdict != Verdict.ELIGIBLE.value or (number < len(taken) and taken[number]):
            continue
        lead = _compare(rows, judged, best[0]) if count else 1
        if lead >= 0:
            ties = 0 if lead else ties
            tied[ties], ties = bid, ties + 1
        _move_up(best, count, rows, rule, now)
        count = min(count + 1, most)
        if count == most:
            tier_to_beat, score_to_beat = rows[best[most - 1].number].tier, best[most - 1].score
    if ties > 1:
        turns = next_in_turn(rows, numbers[tied[:ties]].astype(np.int64), counts)
        for place, bid in enumerate(tied[turns[:most]]):
            own = _at_floor(now, floors, numbers[bid])
            _judge(best[place], rows, numbers[bid], rule, own, values[bid], costs[bid])
    sponsor = -1
    if now.sponsored and counts:
        sponsor = best[0].number if count and rows[best[0].number].sponsor else -1
        for bid, number in enumerate(numbers):
            if number >= 0 and values[bid] > 0:
                count_sponsor_bid(rows[number], now.time, number == sponsor)
    return best[:count], outcome, sponsor


@inlined
def select_houses(
    rows: Records, houses: Integers, turn: int, rule: Rule, now: Opportunity
) -> Records:
    """The house campaigns that can serve. They take turns at being first."""
    able = np.array([number for number in houses if _can_serve(rows, number, rule, now)])
    places = (np.arange(len(able)) + turn) % max(len(able), 1)
    if any_has_weight(rows, able):
        places = in_turn(rows, able, turn)
    ordered = np.zeros(len(able), JUDGED)
    for place, number in enumerate(able[places]):
        ordered[place].number, ordered[place].cost = number, cost_of(rows[number], 0)
    return ordered


@kernel
def judge_each(rows: Records, bids: Bids, rule: Rule, now: Opportunity) -> Records:
    judged, now = np.zeros(len(bids.numbers), JUDGED), _with_bids(now, rows, bids)
    for bid, number in enumerate(bids.numbers):
        own, value, cost = judged[bid], bids.values[bid], bids.costs[bid]
        own.number, own.verdict, own.cost = number, Verdict.UNKNOWN_CAMPAIGN.value, cost
        if number >= 0:
            at_its_floor = _at_floor(now, bids.floors, number)
            _judge(own, rows, number, rule, at_its_floor, max(value, 0), cost)
        if value == 0 and own.verdict != Verdict.UNKNOWN_CAMPAIGN.value:
            own.verdict = Verdict.NO_BID.value
        if value == NOT_TARGETED and own.verdict != Verdict.UNKNOWN_CAMPAIGN.value:
            own.verdict, own.price, own.score = Verdict.NOT_TARGETED.value, 0.0, 0.0
    return judged


@inlined
def cost_of(campaign: Record, cost: int) -> int:
    return NANOS_PER_UNIT if campaign.counts_impressions else cost


@kernel
def _with_bids(now: Opportunity, rows: Records, bids: Bids) -> Opportunity:
    numbers, values, _, floors = bids
    highest, sponsored = 0, 0.0
    for bid, number in enumerate(numbers):
        if number >= 0 and values[bid] > 0:
            floor = floors[number] if len(floors) else now.floor
            highest = with_bid(highest, rows[number], values[bid], now.time, floor)
            sponsored += wanted_share(rows[number], now.time)
    time, traffic_time, floor, caps_allowed, draw, _, _ = now
    return Opportunity(time, traffic_time, floor, caps_allowed, draw, highest, sponsored)


@inlined
def _at_floor(now: Opportunity, floors: Integers, number: int) -> Opportunity:
    floor = floors[number] if len(floors) else now.floor
    time, traffic_time, _, caps_allowed, draw, highest, sponsored = now
    return Opportunity(time, traffic_time, floor, caps_allowed, draw, highest, sponsored)


@kernel
def _judge(
    bid: Record, rows: Records, number: int, rule: Rule, now: Opportunity, value: int, cost: int
) -> None:
    campaign = rows[number]
    cost = cost_of(campaign, cost)
    verdict, price, score = judge(campaign, rule, now, value, cost)
    if campaign.free and value == campaign.rate:
        value, cost = 0, cost_of(campaign, 0)
    if verdict in (Verdict.ELIGIBLE, Verdict.PRICED_OUT, Verdict.AHEAD_OF_PLAN):
        refusal = advertiser_verdict(rows, campaign, now, value, cost)
        if refusal != Verdict.ELIGIBLE:
            verdict, price, score = refusal, 0.0, 0.0
    bid.number, bid.verdict, bid.value, bid.cost = number, verdict.value, value, cost
    bid.price, bid.score = price, score


@inlined
def _compare(rows: Records, bid: Record, other: Record) -> int:
    """Above zero where `bid` goes first, by tier and then by score. Zero for a tie."""
    tiers = int(rows[bid.number].tier) - int(rows[other.number].tier)
    return tiers or int(bid.score > other.score) - int(bid.score < other.score)


@inlined
def _move_up(best: Records, place: int, rows: Records, rule: Rule, now: Opportunity) -> None:
    while place > 0:
        bid, earlier = best[place], best[place - 1]
        lead = _compare(rows, bid, earlier)
        own, other = rows[bid.number], rows[earlier.number]
        are_stored = _is_its_rate(own, bid.value) and _is_its_rate(other, earlier.value)
        if lead < 0 or not (lead or wins_tie(own, other, rule, now, are_stored)):
            return
        best[-1] = earlier
        best[place - 1] = bid
        best[place] = best[-1]
        place -= 1


@inlined
def _is_its_rate(campaign: Record, value: int) -> bool:
    """Of a bid that has been judged, which leaves a free line's without value."""
    return bool(value in (campaign.rate, 0))


@kernel
def _can_serve(rows: Records, house: int, rule: Rule, now: Opportunity) -> bool:
    campaign = rows[house]
    cost = cost_of(campaign, 0)
    own = eligibility(campaign, rule, now, cost)
    return own == advertiser_verdict(rows, campaign, now, 0, cost) == Verdict.ELIGIBLE
