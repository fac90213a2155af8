"""What campaigns have delivered, and why they lose."""

from collections.abc import AsyncIterable, AsyncIterator
from datetime import UTC, datetime
from functools import lru_cache
from math import inf
from typing import Annotated, Any

from fastapi import Depends, Query, Response
from fastapi.responses import StreamingResponse

from adalloc.core.campaign import Campaign
from adalloc.core.money import to_units
from adalloc.files.spreadsheet import csv_text
from adalloc.store.catalog import Catalog
from adalloc.store.delivery import Delivery, stream_delivery
from service.decision.explainer import recent_outcomes
from service.http import schemas
from service.http.exact_json import ExactResponse, encode
from service.http.routes.common import TheWorker, find, router_for

router = router_for("delivery")

Bound = Annotated[datetime | None, Query(description="ISO 8601; UTC unless it has an offset.")]


Rows = list[dict[str, Any]]


async def _pages(
    worker: TheWorker,
    campaign_id: Annotated[str | None, Query(examples=["shoes"])] = None,
    since: Bound = None,
    until: Bound = None,
) -> AsyncIterable[Rows]:
    number = None if campaign_id is None else (await find(worker, Campaign, campaign_id)).number
    pages = stream_delivery(worker.ledger, _seconds(since, 0.0), _seconds(until, inf), number)
    # Read before the status is sent, so that an outage can be a 503.
    first: list[Delivery] = await anext(pages, [])
    catalog = worker.mirror.catalog
    await catalog.refresh()

    async def rows() -> AsyncIterator[Rows]:
        yield [_row(catalog, hour) for hour in first]
        async for page in pages:
            await worker.decider.admission.give_way()
            if any(hour.number not in catalog.by_number for hour in page):
                await catalog.refresh()
            yield [_row(catalog, hour) for hour in page]

    return rows()


Pages = Annotated[AsyncIterable[Rows], Depends(_pages)]


@router.get("/delivery", response_model=schemas.DeliveryList)
async def delivery(pages: Pages) -> Response:
    """Spend, impressions and revenue by campaign and UTC hour. Deleted campaigns are included."""

    async def parts() -> AsyncIterator[bytes]:
        yield b'{"delivery":['
        comma = b""
        async for rows in pages:
            if rows:
                yield comma + encode(rows)[1:-1]
                comma = b","
        yield b"]}"

    return StreamingResponse(parts(), media_type="application/json")


@router.get(
    "/delivery.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}}
)
async def delivery_csv(pages: Pages) -> Response:
    """The same, as CSV."""
    columns = list(schemas.DeliveryRow.model_fields)
    header = csv_text(columns, [])

    async def parts() -> AsyncIterator[str]:
        yield header
        async for rows in pages:
            yield csv_text(columns, (list(row.values()) for row in rows)).removeprefix(header)

    download = {"content-disposition": 'attachment; filename="delivery.csv"'}
    return StreamingResponse(parts(), media_type="text/csv", headers=download)


@router.get("/losses", response_model=schemas.Losses)
async def losses(
    campaign_id: Annotated[str, Query(examples=["shoes"])], worker: TheWorker
) -> Response:
    """How a campaign's latest sampled bids would fare if they came again now."""
    entry = await find(worker, Campaign, campaign_id)
    reasons = await recent_outcomes(worker.decider.slots, entry)
    return ExactResponse({"bids": reasons.total(), "reasons": dict(reasons.most_common())})


def _row(catalog: Catalog, hour: Delivery) -> dict[str, Any]:
    return {
        "hour": _hour_text(hour.hour),
        "campaign_id": catalog.by_number[hour.number].campaign.id,
        "spent": to_units(hour.spent),
        "impressions": hour.impressions,
        "revenue": to_units(hour.revenue),
    }


@lru_cache(maxsize=1)
def _hour_text(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _seconds(moment: datetime | None, default: float) -> float:
    if moment is None:
        return default
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
