"""Why each candidate would win or lose. Nothing is charged."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from adalloc.core.arrays import Records
from adalloc.core.traffic.impressions import as_texts
from adalloc.core.verdict import Verdict
from adalloc.store.ledger.charges import check_charges
from service.decision.requests import Request
from service.decision.slots import Slots
from service.options import MAX_BIDS
from service.reasons import HOUSE, OUTSCORED, WON, LostOn, name_of
from service.state.mirror import Mirror


class Judged(NamedTuple):
    number: int  # -1 for an unknown campaign
    value: int
    cost: int
    price: float
    score: float
    reason: str
    lost_on: LostOn | None = None


class Explained(NamedTuple):
    winner: int | None
    reason: str
    bids: Sequence[Judged]  # the posted ones in their order, and then those of stored rates


async def explain(
    slots: Slots, request: Request, most: int = MAX_BIDS, taken: Collection[int] = ()
) -> Explained:
    mirror, slot = slots.mirror, slots.open(request)
    slot.counts = False
    slots.offer(slot, most, taken=taken)
    judged = slots.judge_each(slot)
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
    if won := next((bid for bid in bids if bid.reason == WON), None):
        rows = mirror.table.rows
        bids = [
            bid._replace(lost_on=_lost_on(rows, bid, won)) if bid.reason == OUTSCORED else bid
            for bid in bids
        ]
    return Explained(winner, HOUSE if winner in mirror.houses else WON, bids)


def _lost_on(rows: Records, bid: Judged, won: Judged) -> LostOn:
    own, winner = rows[bid.number], rows[won.number]
    if own["tier"] // 2 < winner["tier"] // 2:
        return "priority"
    if winner["sponsor"]:
        return "sponsorship"
    if bid.score == won.score:
        return "turn"
    return "guarantee" if winner["guaranteed"] and won.value < bid.value else "score"


def not_targeted(mirror: Mirror, request: Request) -> dict[int, str | None]:
    """The campaigns that do not want the request, each with an attribute that it fails on."""
    texts = as_texts([request.attributes])
    return mirror.table.matcher.obstacles(texts) if request.attributes else {}
