"""Who changed what, and when."""

import heapq
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, Query, Response

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from service.http import near_misses, schemas
from service.http.exact_json import ExactResponse
from service.http.routes.common import TheWorker, find, router_for

router = router_for("campaigns")


_PARAMETERS = Depends(near_misses.only("campaign_id", "advertiser", "limit"))


@router.get("/edits", response_model=schemas.EditList, dependencies=[_PARAMETERS])
async def edits(
    worker: TheWorker,
    campaign_id: Annotated[str | None, Query(examples=["shoes"])] = None,
    advertiser: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """Newest first: of one campaign, one advertiser, or all. Each keeps its latest 50."""
    await worker.mirror.refresh(worker.ledger.home)
    named: list[tuple[type[Party], str | None]] = [
        (Campaign, campaign_id),
        (Advertiser, advertiser),
    ]
    entries = [await find(worker, kind, id) for kind, id in named if id is not None]
    # An entry whose last edit is not among the latest has no other there.
    latest = heapq.nlargest(limit, entries or worker.mirror.entries, lambda e: e.edited_in)
    found = [(edit, entry.party) for entry in latest for edit in reversed(entry.edits)]
    rows = [
        {"kind": kind_of(party), "id": party.id, **edit._asdict()}
        | {"time": datetime.fromtimestamp(edit.time, UTC)}
        for edit, party in heapq.nlargest(limit, found, lambda each: each[0].time)
    ]
    return ExactResponse({"edits": rows})
