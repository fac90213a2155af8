"""Reading and editing campaigns."""

import asyncio
from typing import Annotated, Any

from fastapi import Body, Path, Response

from adalloc.core.campaigns.campaign import Campaign
from service.http import schemas
from service.http.routes.common import (
    IncludeDeleted,
    TheAuthor,
    TheWorker,
    list_all,
    read_back,
    read_one,
    router_for,
    with_id,
)

router = router_for("campaigns")

CampaignId = Annotated[str, Path(examples=["shoes"])]
AllFields = Annotated[
    dict[str, Any],
    schemas.fields_of(Campaign, {"daily_budget": 50, "frequency_caps": ["3/24h"]}),
    Body(),
]
SomeFields = Annotated[dict[str, Any], schemas.fields_of(Campaign, {"daily_budget": 75}), Body()]


@router.get("/campaigns", response_model=schemas.CampaignList)
async def list_campaigns(worker: TheWorker, include_deleted: IncludeDeleted = False) -> Response:
    return await list_all(worker, Campaign, include_deleted)


@router.get("/campaigns/{id:path}", response_model=schemas.CampaignView)
async def read_campaign(
    id: CampaignId, worker: TheWorker, include_deleted: IncludeDeleted = False
) -> Response:
    return await read_one(worker, Campaign, id, include_deleted)


@router.put("/campaigns/{id:path}", response_model=schemas.CampaignView)
async def put_campaign(
    id: CampaignId, fields: AllFields, worker: TheWorker, author: TheAuthor
) -> Response:
    """Create a campaign, or replace all its fields. Its spend stays."""
    campaign = await asyncio.to_thread(Campaign.parse, with_id(fields, id))
    await worker.editor.apply([campaign], author=author)
    return await read_back(worker, Campaign, id)


@router.patch("/campaigns/{id:path}", response_model=schemas.CampaignView)
async def patch_campaign(
    id: CampaignId, fields: SomeFields, worker: TheWorker, author: TheAuthor
) -> Response:
    """Change some fields; null gives one its default. A pause or a cut binds on the next charge."""
    await worker.editor.patch(Campaign, id, with_id(fields, id), author)
    return await read_back(worker, Campaign, id)


@router.delete("/campaigns/{id:path}", status_code=204)
async def delete_campaign(id: CampaignId, worker: TheWorker, author: TheAuthor) -> None:
    """Stop a campaign for good. Its spend stays readable, and counts if the id is used again."""
    await worker.editor.delete(Campaign, id, author)
    await worker.mirror.refresh_all()
