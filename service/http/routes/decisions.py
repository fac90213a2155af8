"""Decisions, their explanations and their holds."""

import re
from typing import Annotated

from fastapi import HTTPException, Path, Request, Response

from adalloc.core.errors import InputError
from adalloc.core.money import NANOS_PER_UNIT, to_units
from adalloc.core.verdict import Verdict
from adalloc.store.errors import StoreError
from adalloc.store.ledger.holds import Order
from service.decision import explainer
from service.http import schemas
from service.http.exact_json import ExactResponse
from service.http.routes.common import TheWorker, router_for
from service.reasons import name_of
from service.worker import Worker

router = router_for("decisions")

DecisionId = Annotated[str, Path(description="From an answer to a request with `hold`.")]

_DECISION_ID = re.compile(r"([0-9]{1,3})-([0-9a-f]{16})")


@router.post("/allocate", response_model=schemas.Decision)
async def allocate(impression: schemas.Impression, worker: TheWorker, http: Request) -> Response:
    """Pick the campaign for one impression, and charge it. With no winner, it is still 200."""
    return ExactResponse(
        await worker.decider.decide(worker.reader.convert(impression), http.state.has_left)
    )


@router.post("/allocate/batch", response_model=schemas.Decisions)
async def allocate_batch(batch: schemas.Batch, worker: TheWorker, http: Request) -> Response:
    """Several impressions at once. If the request is refused, none of them is charged."""
    requests = []
    for place, impression in enumerate(batch.impressions):
        try:
            requests.append(worker.reader.convert(impression))
        except InputError as error:
            raise InputError(f"impressions.{place}.{error}") from None
    return ExactResponse(
        {
            "decisions": await worker.decider.decide_batch(
                requests, batch.distinct, http.state.has_left
            )
        }
    )


@router.post("/allocate/explain", response_model=schemas.Explanation)
async def explain(impression: schemas.Impression, worker: TheWorker) -> Response:
    """What `/allocate` would decide now, and why each candidate wins or loses. Charges nothing."""
    mirror, request = worker.mirror, worker.reader.convert(impression, is_trial=True)
    await mirror.refresh(worker.decider.slots.open(request).charger.shard)
    winner, reason, bids = await explainer.explain(worker.decider.slots, request)
    obstacles, rows = explainer.not_targeted(mirror, request), mirror.table.rows
    rates, reason_without = mirror.table.matcher.rates, name_of(Verdict.NOT_TARGETED)
    listed = [*bids]
    for number in sorted(obstacles.keys() - {bid.number for bid in bids}):
        if rows["known"][number] and (rates[number, 0] or rows["house"][number]):
            value, cost = rates[number].tolist()
            value *= not rows["free"][number]
            listed.append(explainer.Judged(number, value, cost, 0.0, 0.0, reason_without))
    rated = (
        (mirror.entries[bid.number].party.id, bid.value) for bid in listed[len(request.bids) :]
    )
    candidates = [
        {
            "campaign_id": campaign_id,
            "value": to_units(value),
            "cost": to_units(bid.cost),
            "base_price": float(rows["base_price"][bid.number]) if bid.number >= 0 else 0.0,
            "price": bid.price,
            "score": bid.score / NANOS_PER_UNIT,
            "reason": bid.reason,
        }
        | ({"attribute": obstacles.get(bid.number)} if bid.reason == reason_without else {})
        | ({"lost_on": bid.lost_on} if bid.lost_on else {})
        for (campaign_id, value), bid in zip(
            [*impression.values.items(), *rated], listed, strict=True
        )
    ]
    winner_id = None if winner is None else mirror.entries[winner].party.id
    return ExactResponse({"campaign_id": winner_id, "reason": reason, "candidates": candidates})


@router.post("/decisions/{id}/settle", response_model=schemas.HoldEnd)
async def settle(
    id: DecisionId, worker: TheWorker, settlement: schemas.Settlement | None = None
) -> Response:
    """End a hold by charging its real cost. A repeat changes nothing; another cost gets 409."""
    given = settlement.model_dump(exclude_unset=True) if settlement else {}
    return await _end_hold(worker, id, Order("", "settle", **given))


@router.post("/decisions/{id}/cancel", response_model=schemas.HoldEnd)
async def cancel(id: DecisionId, worker: TheWorker) -> Response:
    """End a hold by returning its budget and the user's cap."""
    return await _end_hold(worker, id, Order("", "cancel"))


async def _end_hold(worker: Worker, decision_id: str, order: Order) -> Response:
    mirror, ledger = worker.mirror, worker.ledger
    unknown = HTTPException(404, "id: is not a hold, or is one that ended too long ago")
    match = _DECISION_ID.fullmatch(decision_id)
    if not match or int(match[1]) >= len(ledger.shards):
        worker.metrics.add("hold unknown")
        raise unknown
    shard = ledger.shards[int(match[1])]
    ending = await worker.settler.end_hold(shard, order._replace(hold=match[2]))
    if ending.notice == "unknown":
        raise unknown
    if ending.notice == "conflict":
        other_cost = ending.state == "settled" and order.action == "settle"
        cause = (
            "cost: the hold was already settled at another cost"
            if other_cost
            else f"id: the hold was already {ending.state}"
        )
        raise HTTPException(409, cause)
    if ending.number not in mirror.catalog.by_number:
        await mirror.refresh(ledger.home)
    if ending.number not in mirror.catalog.by_number:
        raise StoreError("the hold has ended, but its campaign is not known yet; ask again")
    return ExactResponse(
        {
            "decision_id": decision_id,
            "campaign_id": mirror.catalog.by_number[ending.number].party.id,
            "state": ending.state,
            "notice": ending.notice,
            "cost": to_units(ending.charged),
            "unbilled": to_units(ending.unbilled),
        }
    )
