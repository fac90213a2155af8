"""Why each candidate would win or lose. Nothing is charged."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from secrets import token_hex
from typing import NamedTuple

import numpy as np

from adalloc.core.traffic.impressions import Impressions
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
    cost: int
    price: float
    score: float
    reason: str


class Explained(NamedTuple):
    winner: int | None
    reason: str
    bids: Sequence[Judged]


async def explain(slots: Slots, request: Request, most: int = MAX_BIDS) -> Explained:
    mirror, slot = slots.mirror, slots.open(request)
    slot.counts = False
    slots.offer(slot, most)
    opportunity = slots.opportunity(slot)
    judged = judge_each(mirror.table.rows, mirror.index, request.bids, slots.rule, opportunity)
    [refusals] = await check_charges(mirror.ledger, slot.charger.shard, [slot.charge], mirror.days)
    offered = dict(zip(slot.charge.candidate_numbers(), refusals, strict=True))
    winner = next((number for number, refusal in offered.items() if not refusal), None)

    def reason_for(number: int, verdict: int) -> str:
        verdict = verdict or offered.get(number, 0)
        if verdict == Verdict.ELIGIBLE:
            return WON if number == winner else OUTSCORED
        return name_of(Verdict(verdict))

    bids = [
        Judged(number, cost, price, score, reason_for(number, verdict))
        for number, verdict, _, cost, price, score in judged.tolist()
    ]
    if winner is None:
        return Explained(None, name_of(slot.charge.fallback), bids)
    return Explained(winner, HOUSE if winner in mirror.houses else WON, bids)


async def recent_outcomes(slots: Slots, entry: Entry) -> Counter[str]:
    """How a campaign's latest sampled bids would fare if they came again now."""
    reasons: Counter[str] = Counter()
    mirror, looked_at = slots.mirror, 0
    async for chunk in read_sample(mirror.ledger):
        sample = chunk.impressions.keep_bids(chunk.impressions.campaign < len(mirror.keys))
        own_bids = np.flatnonzero(sample.campaign == entry.number)
        for bid, row in zip(
            own_bids, np.searchsorted(sample.offsets, own_bids, "right") - 1, strict=True
        ):
            request = _as_request(sample.slice(row, row + 1), mirror)
            explained = await explain(slots, request, _LOSS_DEPTH)
            reasons[explained.bids[bid - sample.offsets[row]].reason] += 1
        looked_at += len(sample)
        if reasons.total() >= _LOSS_BIDS or looked_at >= _LOSS_IMPRESSIONS:
            break
        await asyncio.sleep(0)
    return reasons


def _as_request(impression: Impressions, mirror: Mirror) -> Request:
    bids = np.column_stack([mirror.keys[impression.campaign], impression.value, impression.cost])
    return Request(token_hex(8), int(impression.user[0]), int(impression.floor[0]), False, bids, 0)
