"""What there is to sell, and the attributes that it can be sold by."""

import asyncio
from typing import Annotated

from fastapi import Depends, HTTPException, Query, Response

from adalloc.core.campaigns.conditions import NEEDS_CREATIVE
from adalloc.core.campaigns.inventory_question import InventoryQuestion
from adalloc.core.errors import InputError
from adalloc.core.traffic.vocabulary import Vocabulary
from adalloc.store.delivery.query import Query as ReportQuery
from adalloc.store.errors import StoreError
from adalloc.store.pricing.forecasts import ask_and_wait
from adalloc.store.pricing.sample import read_sample
from service.http import forecast_schemas as schemas
from service.http import near_misses
from service.http.exact_json import ExactResponse
from service.http.routes.common import TheWorker, router_for
from service.http.routes.delivery import Bound, LastDay

router = router_for("forecasts")

_PARAMETERS = near_misses.only("by", "targeting", "since", "until", "through", "timezone")
_PATIENCE_SECONDS = 120
_SUGGESTED_FROM, _SUGGESTED_VALUES = 5000, 200


@router.get("/inventory", response_model=schemas.Inventory, dependencies=[Depends(_PARAMETERS)])
async def inventory(
    worker: TheWorker,
    by: Annotated[
        str, Query(description="One to three attributes.", examples=["country,section"])
    ] = "",
    targeting: Annotated[str, Query(description="One audience, such as country: DE.")] = "",
    since: Bound = None,
    until: Bound = None,
    through: LastDay = None,
    timezone: str = "UTC",
) -> Response:
    """The requests to come, by default in the next 30 days. It waits for the pricing job."""
    period = ReportQuery(timezone=timezone, since=since, until=until, through=through).asked_period
    question = InventoryQuestion.of(by, *period, worker.ledger.clock(), targeting)
    if refused := set(question.by) & set(worker.options.private_attributes):
        raise InputError(f"by: the values of {min(refused)!r} are not kept")
    try:
        answer = await asyncio.wait_for(
            ask_and_wait(worker.ledger, question.entries), _PATIENCE_SECONDS
        )
    except TimeoutError:
        raise StoreError("the pricing job is busy; try again") from None
    if answer["state"] == "failed":
        raise HTTPException(409, answer["detail"])
    return ExactResponse({name: answer[name] for name in schemas.Inventory.model_fields})


@router.get("/attributes", response_model=schemas.Attributes)
async def attributes(worker: TheWorker) -> Response:
    """The names and values that the latest sampled requests had."""
    seen, looked_at = Vocabulary(), 0
    async for chunk in read_sample(worker.ledger):
        seen.add(chunk.impressions.texts)
        if (looked_at := looked_at + len(chunk.impressions)) >= _SUGGESTED_FROM:
            break
        await worker.decider.admission.give_way()
    names = (name for name in seen.names if name != NEEDS_CREATIVE)  # it is adalloc's own mark
    return ExactResponse({"attributes": {n: seen.values(n, _SUGGESTED_VALUES) for n in names}})
