"""What campaigns have delivered, and why they lose."""

import re
from collections.abc import AsyncIterable, AsyncIterator
from datetime import date, datetime
from typing import Annotated

from fastapi import Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator

from adalloc.core.campaigns.campaign import Campaign
from adalloc.files.dates import MAY_BE_EPOCH, SPELLS_A_DATE, Dates
from adalloc.files.tables.spreadsheet import csv_text
from adalloc.store.delivery import report
from adalloc.store.delivery.query import By
from adalloc.store.delivery.query import Query as ReportQuery
from adalloc.store.delivery.rows import Row
from service.decision.losses import recent_outcomes
from service.http import near_misses, schemas
from service.http.exact_json import ExactResponse, encode
from service.http.routes.common import TheWorker, find, router_for

router = router_for("delivery")


def _spelt_out(given: object) -> object:
    """pydantic would take 20270301 for an epoch time."""
    is_date = (
        isinstance(given, str)
        and re.match(SPELLS_A_DATE, given)
        and not re.match(MAY_BE_EPOCH, given)
    )
    return Dates(tuple).read(str(given)) if is_date else given


Bound = Annotated[
    datetime | None,
    BeforeValidator(_spelt_out),
    Query(description="ISO 8601; in `timezone` without an offset."),
]
LastDay = Annotated[
    date | None, BeforeValidator(_spelt_out), Query(description="The last day, which is included.")
]
Rows = list[Row]


_PARAMETERS = near_misses.only(
    *("by", "campaign_id", "advertiser", "with_goals", "include_idle"),
    *("since", "until", "through", "timezone"),
)


async def _query(
    worker: TheWorker,
    _: Annotated[None, Depends(_PARAMETERS)],
    campaign_id: Annotated[str | None, Query(examples=["shoes"])] = None,
    advertiser: Annotated[str | None, Query(description="Only what it has paid for.")] = None,
    since: Bound = None,
    until: Bound = None,
    through: LastDay = None,
    timezone: str = "UTC",
    by: By = "hour",
    with_goals: Annotated[bool, Query(description="Adds names, goals and terms.")] = False,
    include_idle: Annotated[
        bool, Query(description="Rows for what was in flight, and delivered nothing.")
    ] = False,
) -> ReportQuery:
    query = ReportQuery(
        by, timezone, since, until, through, campaign_id, advertiser, with_goals, include_idle
    )
    return await report.fitted(worker.mirror.catalog, query)


TheQuery = Annotated[ReportQuery, Depends(_query)]


async def _pages(worker: TheWorker, query: TheQuery) -> AsyncIterable[Rows]:
    pages = report.report(worker.mirror.catalog, query)
    # Read before the status is sent, so that an outage can be a 503.
    first: list[Row] = await anext(pages, [])

    async def rows() -> AsyncIterator[Rows]:
        yield first
        async for page in pages:
            await worker.decider.admission.give_way()
            if page:
                yield page

    return rows()


Pages = Annotated[AsyncIterable[Rows], Depends(_pages)]


@router.get("/delivery", response_model=schemas.DeliveryList)
async def delivery(pages: Pages, query: TheQuery) -> Response:
    """Spend, impressions and revenue of each campaign, deleted ones included."""

    async def parts() -> AsyncIterator[bytes]:
        yield b'{"delivery":['
        comma = b""
        async for rows in pages:
            if rows:
                yield comma + encode(rows)[1:-1]
                comma = b","
        yield b"]," + encode(period)[1:] if (period := query.stated_period) else b"]}"

    return StreamingResponse(parts(), media_type="application/json")


@router.get(
    "/delivery.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}}
)
async def delivery_csv(pages: Pages, query: TheQuery) -> Response:
    """The same, as CSV."""
    columns = query.columns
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
    reasons, outscored = await recent_outcomes(worker.decider.slots, entry)
    counts = {"reasons": dict(reasons.most_common()), "outscored": dict(outscored.most_common())}
    return ExactResponse({"bids": reasons.total()} | counts)
