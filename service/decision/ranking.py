"""A request's bids, judged and put in order as the ledger's candidates.

`rule` and `opportunity` come as plain tuples, which numba takes in several times faster.
"""

from math import inf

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
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.rules.steering import room_before_brake
from adalloc.core.verdict import Verdict
from adalloc.store.rows import CANDIDATE, Outcome
from service.state.bids import COST, KEY, NOT_TARGETED, VALUE, cost_of, number_of

PlainRule = tuple[int, float, float]
PlainOpportunity = tuple[float, float, int, bool, int]  # all but what the bids say

_CANDIDATE = CANDIDATE.dtype
_JUDGED = np.dtype(
    [
        ("number", np.int64),  # -1 for an unknown campaign
        ("verdict", np.int64),
        ("value", np.int64),
        ("cost", np.int64),
        ("price", np.float64),
        ("score", np.float64),
    ]
)


@kernel
def rank(
    rows: Records,
    index: Integers,
    on_shard: Records,
    bids: Integers,
    floors: Integers,
    rule: PlainRule,
    opportunity: PlainOpportunity,
    most: int,
    taken: Bools,
    counts: bool,
) -> tuple[Records, int, int, int]:
    """The best `most` candidates, the outcome should none win, the count of unknown ids, and the
    sponsor whose turn this has used up, or -1.

    `floors` has each campaign's own, or is empty where the opportunity's holds for all.
    `taken` marks campaigns that other slots of the page rule out. It may be short, or empty.
    Turns are counted only with `counts`: once for an impression, and never for a trial.
    """
    the_rule, (numbers, now) = Rule(*rule), _look_over(rows, index, bids, floors, opportunity)
    most = min(most, len(bids))
    best = np.empty(most + 2, _JUDGED)  # in order; then one that drops out, and room for a swap
    tied, ties = np.empty(len(bids), np.int64), 0  # the bids that are level with the first
    count, unknown, fallback = 0, 0, Outcome.NO_CANDIDATES.value
    tier_to_beat, score_to_beat = 0, -inf
    for bid in range(len(bids)):
        number, value = numbers[bid], bids[bid, VALUE]
        if number < 0 or not rows[number].known:
            unknown += 1
            continue
        campaign = rows[number]
        if value == NOT_TARGETED:
            fallback = max(fallback, Outcome.NONE_ELIGIBLE.value)
        if value <= 0 or cannot_beat(campaign, value, tier_to_beat, score_to_beat):
            continue
        judged = best[count]
        _judge(
            judged, rows, number, the_rule, _at_floor(now, floors, number), value, bids[bid, COST]
        )
        if judged.verdict == Verdict.PRICED_OUT.value:
            fallback = Outcome.PRICED_OUT.value
        elif judged.verdict != Verdict.HOUSE_CAMPAIGN.value:
            fallback = max(fallback, Outcome.NONE_ELIGIBLE.value)
        if judged.verdict != Verdict.ELIGIBLE.value or (number < len(taken) and taken[number]):
            continue
        if (lead := _compare(rows, judged, best[0]) if count else 1) >= 0:
            ties = 0 if lead else ties
            tied[ties], ties = bid, ties + 1
        _move_up(best, count, rows, the_rule, now)
        count = min(count + 1, most)
        if count == most:
            tier_to_beat, score_to_beat = rows[best[most - 1].number].tier, best[most - 1].score
    if ties > 1:
        for place, turn in enumerate(next_in_turn(rows, numbers[tied[:ties]], counts)[:most]):
            bid = tied[turn]
            number, value, cost = numbers[bid], bids[bid, VALUE], bids[bid, COST]
            _judge(best[place], rows, number, the_rule, _at_floor(now, floors, number), value, cost)
    sponsor = -1
    if now.sponsored and counts:
        sponsor = best[0].number if count and rows[best[0].number].sponsor else -1
        for bid, number in enumerate(numbers):
            if number >= 0 and bids[bid, VALUE] > 0:
                count_sponsor_bid(rows[number], now.time, number == sponsor)
    return _as_candidates(best[:count], rows, on_shard, the_rule, now), fallback, unknown, sponsor


@kernel
def house_candidates(
    rows: Records,
    on_shard: Records,
    houses: Integers,
    turn: int,
    rule: PlainRule,
    opportunity: PlainOpportunity,
) -> Records:
    """The house campaigns that can serve. They take turns at being first."""
    the_rule, now = Rule(*rule), Opportunity(*opportunity, 0, 0.0)
    able = np.array([number for number in houses if _can_serve(rows, number, the_rule, now)])
    places = (np.arange(len(able)) + turn) % max(len(able), 1)
    if any_has_weight(rows, able):
        places = in_turn(rows, able, turn)
    ordered = np.zeros(len(able), _JUDGED)
    for place, number in enumerate(able[places]):
        ordered[place].number, ordered[place].cost = number, cost_of(rows[number], 0)
    return _as_candidates(ordered, rows, on_shard, the_rule, now)


@kernel
def judge_each(
    rows: Records,
    index: Integers,
    bids: Integers,
    floors: Integers,
    rule: PlainRule,
    opportunity: PlainOpportunity,
) -> Records:
    judged = np.zeros(len(bids), _JUDGED)
    numbers, now = _look_over(rows, index, bids, floors, opportunity)
    for bid, number in enumerate(numbers):
        own, value, cost = judged[bid], bids[bid, VALUE], bids[bid, COST]
        own.number, own.verdict, own.cost = number, Verdict.UNKNOWN_CAMPAIGN.value, cost
        if number >= 0:
            _judge(
                own, rows, number, Rule(*rule), _at_floor(now, floors, number), max(value, 0), cost
            )
        if value == 0 and own.verdict != Verdict.UNKNOWN_CAMPAIGN.value:
            own.verdict = Verdict.NO_BID.value
        if value == NOT_TARGETED and own.verdict != Verdict.UNKNOWN_CAMPAIGN.value:
            own.verdict, own.price, own.score = Verdict.NOT_TARGETED.value, 0.0, 0.0
    return judged


@kernel
def _look_over(
    rows: Records, index: Integers, bids: Integers, floors: Integers, opportunity: PlainOpportunity
) -> tuple[Integers, Opportunity]:
    """Each bid's campaign, or -1; and the whole opportunity."""
    numbers, highest, sponsored = np.empty(len(bids), np.int64), 0, 0.0
    now = Opportunity(*opportunity, 0, 0.0)
    for bid in range(len(bids)):
        number = numbers[bid] = number_of(index, bids[bid, KEY])
        if number >= 0 and bids[bid, VALUE] > 0:
            floor = _at_floor(now, floors, number).floor
            highest = with_bid(highest, rows[number], bids[bid, VALUE], now.time, floor)
            sponsored += wanted_share(rows[number], now.time)
    return numbers, Opportunity(*opportunity, highest, sponsored)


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
        if lead < 0 or not (lead or wins_tie(rows[bid.number], rows[earlier.number], rule, now)):
            return
        best[-1] = earlier
        best[place - 1] = bid
        best[place] = best[-1]
        place -= 1


@kernel
def _can_serve(rows: Records, house: int, rule: Rule, now: Opportunity) -> bool:
    campaign = rows[house]
    cost = cost_of(campaign, 0)
    own = eligibility(campaign, rule, now, cost)
    return own == advertiser_verdict(rows, campaign, now, 0, cost) == Verdict.ELIGIBLE


@kernel
def _as_candidates(
    bids: Records, rows: Records, on_shard: Records, rule: Rule, now: Opportunity
) -> Records:
    candidates = np.empty(len(bids), _CANDIDATE)
    for place, bid in enumerate(bids):
        candidate = candidates[place]
        candidate.number, candidate.price, candidate.score = bid.number, bid.price, bid.score
        candidate.value, candidate.value_nanos = divmod(bid.value, NANOS_PER_UNIT)
        candidate.cost, candidate.cost_nanos = divmod(bid.cost, NANOS_PER_UNIT)
        candidate.brake = candidate.day_brake = inf
        if rule.kind == Kind.ADAPTIVE.value:
            # The ledger brakes too, or a burst that is ranked at once would run through.
            campaign, own = rows[bid.number], on_shard[bid.number]
            room = room_before_brake(campaign, campaign.flight, now, bid.cost)
            room_today = room_before_brake(campaign, campaign.day, now, bid.cost)
            candidate.brake = float(own.committed) + room
            candidate.day_brake = float(own.day_committed) + room_today
    return candidates
