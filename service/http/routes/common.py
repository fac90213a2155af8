"""What the routers share."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.security import HTTPBearer

from adalloc.core.campaigns.parties import Party, kind_of
from adalloc.core.campaigns.targeting_text import targeting_text
from adalloc.core.errors import InputError
from adalloc.store.catalog.editor import Author, UnknownCampaignError
from adalloc.store.catalog.entry import Entry, Source
from adalloc.store.catalog.pages import in_pages
from adalloc.store.errors import StoreError
from service.http.exact_json import ExactResponse, ExactRoute, encode
from service.http.schemas import Problem
from service.http.views import views_of
from service.worker import Worker


async def _worker(request: Request) -> Worker:
    worker: Worker = request.app.state.worker
    return worker


TheWorker = Annotated[Worker, Depends(_worker)]


async def _author(
    request: Request,
    if_match: Annotated[str | None, Header(description="The `ETag` that was read.")] = None,
    if_none_match: Annotated[str, Header(description="`*`, to create but never replace.")] = "",
) -> Author:
    source: Source = "dashboard" if request.headers.get("adalloc-source") == "dashboard" else "api"
    name = request.state.token and request.state.token.name
    return Author(source, name, None if if_match is None else _tags(if_match), _tags(if_none_match))


def _tags(header: str) -> frozenset[str]:
    """A proxy that compresses an answer marks its tag as weak."""
    return frozenset(each.strip().removeprefix("W/").strip('"') for each in header.split(","))


TheAuthor = Annotated[Author, Depends(_author)]
IncludeDeleted = Annotated[bool, Query(description="What is deleted keeps its spend.")]

_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "The request was refused, and nothing has changed."},
    503: {"model": Problem, "description": "The service is overloaded, or the store is down."},
}


def router_for(subject: str) -> APIRouter:
    # `Front` checks the token. This only gives /docs its Authorize button.
    token = Depends(HTTPBearer(auto_error=False))
    return APIRouter(
        tags=[subject], route_class=ExactRoute, responses=_PROBLEMS, dependencies=[token]
    )


async def find(worker: Worker, kind: type[Party], id: str, deleted_too: bool = True) -> Entry:
    await worker.mirror.refresh(worker.ledger.home)
    entry = worker.mirror.catalog.find(kind, id)
    if entry is None or entry.number >= len(worker.mirror.entries):
        raise UnknownCampaignError(f"id: there is no {kind_of(kind)} {id!r}")
    if entry.deleted and not deleted_too:
        raise UnknownCampaignError(
            f"id: {kind_of(kind)} {id!r} was deleted; ?include_deleted=true reads its spend"
        )
    return worker.mirror.entries[entry.number]


async def list_all(worker: Worker, kind: type[Party], deleted_too: bool) -> Response:
    mirror = worker.mirror
    await mirror.refresh(worker.ledger.home)
    if not mirror.entries and (problem := mirror.problems[0]):
        raise StoreError(problem)
    entries = [
        entry
        for entry in mirror.entries
        if type(entry.party) is kind and (deleted_too or not entry.deleted)
    ]
    views = [encode(view) async for view in views_of(worker, entries)]

    async def parts() -> AsyncIterator[bytes]:
        """With long lists of values, copying it all at once would hold decisions up."""
        yield b'{"%bs":[' % kind_of(kind).encode()
        for place, page in enumerate(in_pages(views, len)):
            yield b"," * bool(place) + b",".join(page)
            await asyncio.sleep(0)
        yield b"]}"

    return StreamingResponse(parts(), media_type="application/json")


async def read_one(worker: Worker, kind: type[Party], id: str, deleted_too: bool) -> Response:
    entry = await find(worker, kind, id, deleted_too)
    [view] = [each async for each in views_of(worker, [entry])]
    if "targeting" in view:
        view["targeting_text"] = targeting_text(view["targeting"])
    # The tag leaves spend out, so no cache may go by it.
    return ExactResponse(view, headers={"etag": f'"{entry.tag}"', "cache-control": "no-store"})


async def read_back(worker: Worker, kind: type[Party], id: str) -> Response:
    await worker.mirror.refresh_all()
    return await read_one(worker, kind, id, deleted_too=True)


def with_id(fields: dict[str, Any], id: str) -> dict[str, Any]:
    if fields.get("id") not in (None, id):
        raise InputError("id: differs from the id in the path")
    return fields | {"id": id}
