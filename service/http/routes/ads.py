"""Ads on a page: OpenRTB, the tag, and the notices of impressions, clicks and losses."""

import asyncio
from base64 import b64decode
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.convertors import PathConvertor, register_url_convertor

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.money import to_nanos
from adalloc.store.errors import StoreError
from adalloc.store.ledger.holds import Order
from service.decision.destinations import appended_destination
from service.decision.tickets import Event, Ticket
from service.http.routes.common import TheWorker, router_for
from service.robots import is_robot
from service.worker import Worker

router = router_for("ads")
open_router = APIRouter(include_in_schema=False)

_TAG = (Path(__file__).parents[1] / "tag.js").read_text(encoding="utf-8")
_CLEAR_GIF = b64decode("R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7")
_NOT_KEPT = {"cache-control": "no-store"}
_PURPOSES = ("sec-purpose", "purpose", "x-purpose", "x-moz")
_EXAMPLE = {"id": "1", "imp": [{"id": "top", "banner": {"w": 300, "h": 250}, "bidfloor": 0.5}]}


@router.post("/openrtb", responses={204: {"description": "No bid."}})
async def openrtb(request: Annotated[dict[str, Any], Body(examples=[_EXAMPLE])]) -> dict[str, Any]:
    """An OpenRTB 2.x bid request for banners. Each bid is a hold, which its `burl` settles."""
    raise AssertionError("`Front` answers this route, which is here for the API's document")


@open_router.get("/tag.js")
async def tag(worker: TheWorker) -> Response:
    source = _TAG.replace('CURRENCY = "USD"', f'CURRENCY = "{worker.options.currency}"')
    return Response(source, media_type="text/javascript", headers={"cache-control": "max-age=3600"})


class _AnyText(PathConvertor):
    regex = "(?s:.*)"  # line breaks too


register_url_convertor("any_text", _AnyText())


@open_router.api_route("/notices/impression/{signed}", methods=["GET", "HEAD", "POST"])
async def impression(signed: str, worker: TheWorker, http: Request) -> Response:
    ticket, _ = _ticket(worker, "impression", signed)
    return await _acknowledge(worker, "impression", ticket, _is_from_a_person(http))


@open_router.api_route("/notices/loss/{signed}", methods=["GET", "HEAD", "POST"])
async def loss(signed: str, worker: TheWorker, http: Request) -> Response:
    ticket, _ = _ticket(worker, "loss", signed)
    return await _acknowledge(worker, "loss", ticket, http.method != "HEAD")


@open_router.api_route("/notices/click/{signed:any_text}", methods=["GET", "HEAD"])
async def click(worker: TheWorker, http: Request) -> Response:
    """The visitor waits for the store only until the deadline. The count goes on without them."""
    path, query = http.scope["raw_path"].partition(b"/click/")[2], http.scope["query_string"]
    sent = (path + b"?" + query if query else path).decode(errors="replace")
    ticket, appended = _ticket(worker, "click", sent)
    if _is_from_a_person(http) and worker.ledger.clock() < ticket.expires_at:
        await asyncio.wait([_take(worker, "click", ticket)], timeout=worker.options.deadline)
    if ticket.link is None:
        creatives = campaign.creatives if (campaign := _campaign(worker, ticket)) else ()
        links = (each.get("link") for each in creatives if each["id"] == ticket.creative)
        ticket = ticket._replace(link=next(links, None))
    link = appended_destination(appended, ticket) or ticket.link
    if not link:
        return Response(None, 204, _NOT_KEPT)
    return RedirectResponse(link, 302, _NOT_KEPT)


async def _acknowledge(worker: Worker, event: Event, ticket: Ticket, counts: bool) -> Response:
    """While the store is down the answer is 503. So an exchange sends it again, which outlasts even
    this worker."""
    counts = counts and worker.ledger.clock() < ticket.expires_at
    if counts and not await asyncio.shield(_take(worker, event, ticket)):
        raise StoreError(f"the store is down; this {event} will be counted when it is back")
    return Response(_CLEAR_GIF, media_type="image/gif", headers=_NOT_KEPT)


def _ticket(worker: Worker, event: Event, signed: str) -> tuple[Ticket, str]:
    if not (ticket := worker.decider.ads.signer.read(event, signed)):
        worker.metrics.add("hold unknown")
        raise HTTPException(404, "this service has not signed that notice")
    return ticket


def _is_from_a_person(http: Request) -> bool:
    """A server that reports for a device names the device's agent in a header of its own."""
    headers, device = http.headers, http.headers.get("x-device-user-agent")
    is_ahead_of_time = any("pre" in headers.get(name, "").lower() for name in _PURPOSES)
    robot = is_robot(device or headers.get("user-agent", ""), may_be_a_server=not device)
    return http.method != "HEAD" and not (robot or is_ahead_of_time)


def _campaign(worker: Worker, ticket: Ticket) -> Campaign | None:
    """A ticket of release 1.2 has no link, and its hold no cpc. It gets the present ones."""
    entry = worker.mirror.catalog.by_number.get(ticket.number)
    return entry.party if entry and isinstance(entry.party, Campaign) else None


def _take(worker: Worker, event: Event, ticket: Ticket) -> asyncio.Task[bool]:
    campaign = _campaign(worker, ticket) if event == "click" and ticket.link is None else None
    cpc = to_nanos(campaign.cpc) if campaign and campaign.cpc else None
    order = Order(
        ticket.hold, "cancel" if event == "loss" else event, creative=ticket.creative, cpc=cpc
    )
    return worker.notices.take(worker.ledger.shards[ticket.shard], order)
