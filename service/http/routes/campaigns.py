"""Reading and editing campaigns."""

from typing import Annotated, Any

from fastapi import Body, Path, Query, Response

from adalloc.core.campaign import Campaign
from adalloc.core.errors import InputError
from adalloc.store.errors import StoreError
from service.http import schemas
from service.http.exact_json import ExactResponse, encode
from service.http.routes.common import TheWorker, find_campaign, router_for
from service.http.views import campaign_views
from service.worker import Worker

router = router_for("campaigns")

CampaignId = Annotated[str, Path(examples=["shoes"])]
IncludeDeleted = Annotated[bool, Query(description="A deleted campaign keeps its spend.")]
AllFields = Annotated[
    dict[str, Any],
    schemas.campaign_fields({"daily_budget": 50, "frequency_caps": ["3/24h"]}),
    Body(),
]
SomeFields = Annotated[dict[str, Any], schemas.campaign_fields({"daily_budget": 75}), Body()]


@router.get("/campaigns", response_model=schemas.CampaignList)
async def list_campaigns(worker: TheWorker, include_deleted: IncludeDeleted = False) -> Response:
    mirror = worker.mirror
    await mirror.refresh(worker.ledger.home)
    if not mirror.entries and (problem := mirror.problems[0]):
        raise StoreError(problem)
    entries = [entry for entry in mirror.entries if include_deleted or not entry.deleted]
    views = [encode(view) async for view in campaign_views(worker, entries)]
    return Response(b'{"campaigns":[%b]}' % b",".join(views), media_type="application/json")


@router.get("/campaigns/{id:path}", response_model=schemas.CampaignView)
async def read_campaign(
    id: CampaignId, worker: TheWorker, include_deleted: IncludeDeleted = False
) -> Response:
    entry = await find_campaign(worker, id, include_deleted)
    [view] = [each async for each in campaign_views(worker, [entry])]
    return ExactResponse(view)


@router.put("/campaigns/{id:path}", response_model=schemas.CampaignView)
async def put_campaign(id: CampaignId, fields: AllFields, worker: TheWorker) -> Response:
    """Create a campaign, or replace all its fields. Its spend stays."""
    await worker.editor.apply([Campaign.parse(_with_id(fields, id))])
    return await _read_back(worker, id)


@router.patch("/campaigns/{id:path}", response_model=schemas.CampaignView)
async def patch_campaign(id: CampaignId, fields: SomeFields, worker: TheWorker) -> Response:
    """Change some fields; null gives one its default. A pause or a cut binds on the next charge."""
    await worker.editor.patch(id, _with_id(fields, id))
    return await _read_back(worker, id)


@router.delete("/campaigns/{id:path}", status_code=204)
async def delete_campaign(id: CampaignId, worker: TheWorker) -> None:
    """Stop a campaign for good. Its spend stays readable, and counts if the id is used again."""
    await worker.editor.delete(id)
    await worker.mirror.refresh_all()


def _with_id(fields: dict[str, Any], campaign_id: str) -> dict[str, Any]:
    if fields.get("id") not in (None, campaign_id):
        raise InputError("id: differs from the id in the path")
    return fields | {"id": campaign_id}


async def _read_back(worker: Worker, campaign_id: str) -> Response:
    await worker.mirror.refresh_all()
    return await read_campaign(campaign_id, worker, include_deleted=True)
