"""Questions about the future. The pricing job works them out, and a worker only passes them on."""

import re

from fastapi import HTTPException, Response

from adalloc.core.campaigns.proposals import proposals_of
from adalloc.store.pricing.forecasts import ask, read_forecast
from service.http import forecast_schemas as schemas
from service.http.routes.common import TheWorker, router_for

router = router_for("forecasts")


@router.post("/forecasts", status_code=202)
async def ask_forecast(question: schemas.Question, worker: TheWorker) -> schemas.Asked:
    """What if these campaigns were booked, or changed? Nothing is changed."""
    catalog = worker.mirror.catalog
    await catalog.refresh()
    live = {entry.party.key: entry.party for entry in catalog.live()}
    proposals_of(question.campaigns, live, worker.ledger.clock())
    return schemas.Asked(id=await ask(worker.ledger, question.campaigns))


@router.get("/forecasts/{id}", response_model=schemas.Forecast)
async def forecast(id: str, worker: TheWorker) -> Response:
    """Ask again while its state is `queued`."""
    if not (
        re.fullmatch("[0-9a-f]{16}", id) and (answer := await read_forecast(worker.ledger, id))
    ):
        raise HTTPException(404, "id: is no forecast, or one that is no longer kept")
    return Response(answer, media_type="application/json")
