"""Reading and editing advertisers, whose limits bind all their campaigns together."""

from typing import Annotated, Any

from fastapi import Body, Path, Response

from adalloc.core.campaigns.parties import Advertiser
from service.http import schemas
from service.http.routes import common
from service.http.routes.common import IncludeDeleted, TheAuthor, TheWorker

router = common.router_for("advertisers")

AdvertiserId = Annotated[str, Path(examples=["acme"])]
Fields = Annotated[dict[str, Any], schemas.fields_of(Advertiser, {"budget": 5000}), Body()]


@router.get("/advertisers", response_model=schemas.AdvertiserList)
async def list_advertisers(worker: TheWorker, include_deleted: IncludeDeleted = False) -> Response:
    return await common.list_all(worker, Advertiser, include_deleted)


@router.put("/advertisers/{id:path}", response_model=schemas.AdvertiserView)
async def put_advertiser(
    id: AdvertiserId, fields: Fields, worker: TheWorker, author: TheAuthor
) -> Response:
    """Create an advertiser, or replace all its fields. Its budgets are money."""
    await worker.editor.apply([Advertiser.parse(common.with_id(fields, id))], author=author)
    return await common.read_back(worker, Advertiser, id)


@router.get("/advertisers/{id:path}", response_model=schemas.AdvertiserView)
async def read_advertiser(
    id: AdvertiserId, worker: TheWorker, include_deleted: IncludeDeleted = False
) -> Response:
    """Its spend is what campaigns were charged while they were its own."""
    return await common.read_one(worker, Advertiser, id, include_deleted)


@router.patch("/advertisers/{id:path}", response_model=schemas.AdvertiserView)
async def patch_advertiser(
    id: AdvertiserId, fields: Fields, worker: TheWorker, author: TheAuthor
) -> Response:
    """Change some fields. A pause or a cut binds on the next charge of any of its campaigns."""
    await worker.editor.patch(Advertiser, id, common.with_id(fields, id), author)
    return await common.read_back(worker, Advertiser, id)


@router.delete("/advertisers/{id:path}", status_code=204)
async def delete_advertiser(id: AdvertiserId, worker: TheWorker, author: TheAuthor) -> None:
    """Refused with 409 while it has campaigns. Its spend counts if the id is used again."""
    await worker.editor.delete(Advertiser, id, author)
    await worker.mirror.refresh_all()
