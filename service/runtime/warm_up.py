"""Loading every kernel, script and route, so that the first request is as fast as the rest."""

import asyncio
from contextlib import suppress

import numpy as np
from starlette.types import ASGIApp, Message

from adalloc.core.days import check_timezone
from adalloc.store.errors import StoreError
from adalloc.store.rows import Account
from service.decision.explainer import explain
from service.decision.ranking import house_candidates
from service.http.schemas import Impression
from service.state.bids import count_bids, resolve
from service.state.outlook import outlook_of
from service.worker import Worker


async def warm_up(worker: Worker) -> None:
    mirror, slots = worker.mirror, worker.decider.slots
    mirror.spend.absorb(0, Account(number=2**31).pack())
    request = worker.reader.scan(b'{"values": {"warm-up": 1}, "user_id": "warm-up"}')
    worker.reader.convert(Impression.model_validate({"values": {"warm-up": 1}}))
    rows, on_shard = mirror.table.rows, mirror.spend.on_shard[0]
    resolve(rows, mirror.index, request.bids)
    house_candidates(
        rows, on_shard, mirror.houses, 0, slots.rule, slots.opportunity(slots.open(request))
    )
    mirror.table.apply_plan(mirror.prices, mirror.now())
    mirror.table.count_requests(mirror.now(), 0)
    outlook_of(rows, worker.options.rule, 0.0, 0.0)
    count_bids(rows, mirror.index, request.bids, 0.0, np.zeros(0))
    await mirror.refresh_all()
    with suppress(StoreError):
        await explain(slots, request)
    deadline = asyncio.get_running_loop().time() + 1
    await asyncio.gather(*(each.replies_to([], deadline) for each in worker.decider.chargers * 2))


async def warm_up_routes(app: ASGIApp) -> None:
    """Each of these would stop a worker's decisions for 10 to 100 ms at its first use."""

    async def receive() -> Message:
        return {"type": "http.request", "body": b""}

    async def send(_: Message) -> None:
        pass

    check_timezone("Europe/London")
    get = {"type": "http", "asgi": {"spec_version": "2.4"}, "method": "GET", "query_string": b""}
    for path in ("/healthz", "/", "/openapi.json"):
        await app(get | {"path": path, "headers": [(b"host", b"localhost")]}, receive, send)
