"""Why each candidate would win or lose. Nothing is charged."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from secrets import token_hex
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.verdict import Verdict
from adalloc.store.catalog.catalog import Entry
from adalloc.store.ledger.charges import check_charges
from adalloc.store.pricing.sample import read_sample
from service.decision.ranking import judge_each
from service.decision.requests import Request
from service.decision.slots import Slots
from service.options import MAX_BIDS
from service.reasons import HOUSE, OUTSCORED, WON, name_of
from service.state.mirror import Mirror

_LOSS_BIDS = 100
_LOSS_IMPRESSIONS = 5000
_LOSS_DEPTH = 16  # a rival further down than this is taken as outscored, without asking the ledger


class Judged(NamedTuple):
    number: int  # -1 for an unknown campaign
    value: int
    cost: int
    price: float
    score: float
    reason: str


class Explained(NamedTuple):
    winner: int | None
    reason: str
    bids: Sequence[Judged]  # the posted ones in their order, and then those of stored rates


async def explain(slots: Slots, request: Request, most: int = MAX_BIDS) -> Explained:
    mirror, slot = slots.mirror, slots.open(request)
    slot.counts = False
    slots.offer(slot, most)
    opportunity = slots.opportunity(slot)
    judged = judge_each(mirror.table.rows, mirror.index, slot.bids, slots.rule, opportunity)
    [refusals] = await check_charges(mirror.ledger, slot.charger.shard, [slot.charge], mirror.days)
    offered = dict(zip(slot.charge.candidate_numbers(), refusals, strict=True))
    winner = next((number for number, refusal in offered.items() if not refusal), None)

    def reason_for(number: int, verdict: int) -> str:
        verdict = verdict or offered.get(number, 0)
        if verdict == Verdict.ELIGIBLE:
            return WON if number == winner else OUTSCORED
        return name_of(Verdict(verdict))

    bids = [
        Judged(number, value, cost, price, score, reason_for(number, verdict))
        for number, verdict, value, cost, price, score in judged.tolist()
    ]
    if winner is None:
        return Explained(None, name_of(slot.charge.fallback), bids)
    return Explained(winner, HOUSE if winner in mirror.houses else WON, bids)


def not_targeted(mirror: Mirror, request: Request) -> dict[int, str | None]:
    """The campaigns that do not want the request, each with an attribute that it fails on."""
    texts = as_texts([request.attributes])
    return mirror.table.matcher.obstacles(texts) if request.attributes else {}


async def recent_outcomes(slots: Slots, entry: Entry) -> Counter[str]:
    """How a campaign's latest sampled bids would fare if they came again now."""
    reasons: Counter[str] = Counter()
    mirror, looked_at, unwanted = slots.mirror, 0, 0
    async for chunk in read_sample(mirror.ledger):
        sample = chunk.impressions.keep_bids(chunk.impressions.campaign < len(mirror.keys))
        posts, bids = (
            _has_bid(each, entry) for each in (sample, mirror.table.matcher.with_rates(sample))
        )
        for row in np.flatnonzero(bids).tolist():
            request = _as_request(sample.slice(row, row + 1), mirror)
            judged = (await explain(slots, request, _LOSS_DEPTH)).bids
            reasons.update(each.reason for each in judged if each.number == entry.number)
        has_rate = isinstance(entry.party, Campaign) and entry.party.rate_nanos > 0
        would_bid = posts | (has_rate & sample.texts.astype(bool) & ~_names(sample, entry))
        unwanted += int(np.sum(would_bid & ~bids))
        looked_at += len(sample)
        if reasons.total() >= _LOSS_BIDS or looked_at >= _LOSS_IMPRESSIONS:
            break
        await asyncio.sleep(0)
    return reasons + Counter({name_of(Verdict.NOT_TARGETED): unwanted})


def _names(sample: Impressions, entry: Entry) -> Bools:
    """Which requests name the campaign, even with a bid of zero."""
    return sample.keep_bids(sample.campaign == entry.number).bid_counts > 0


def _has_bid(sample: Impressions, entry: Entry) -> Bools:
    return _names(sample.keep_bids(sample.value > 0), entry)


def _as_request(impression: Impressions, mirror: Mirror) -> Request:
    bids = np.column_stack([mirror.keys[impression.campaign], impression.value, impression.cost])
    user, floor = int(impression.user[0]), int(impression.floor[0])
    return Request(token_hex(8), user, floor, False, bids, 0, impression.texts[0])
