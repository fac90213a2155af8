"""Loading every kernel, script and route, so that the first request is as fast as the rest."""

import asyncio
from contextlib import suppress

import numpy as np
from starlette.types import ASGIApp, Message

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.days import check_timezone
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.traffic.matcher import Matcher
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
    request = worker.reader.scan(
        b'{"values": {"warm-up": 1}, "attributes": {}, "user_id": "warm-up"}'
    )
    worker.reader.convert(Impression.model_validate({"values": {"warm-up": 1}}))
    rows, on_shard = mirror.table.rows, mirror.spend.on_shard[0]
    resolve(rows, mirror.index, request.bids, 0)
    _warm_up_matcher()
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


def _warm_up_matcher() -> None:
    matcher, one = Matcher(), np.zeros(1, np.int64)
    for value in "ab":
        matcher.define({0: Campaign.parse({"id": "warm-up", "targeting": {"name": value}})})
    none, texts = np.zeros(0, np.int64), as_texts([pack_attributes({})])
    sample = Impressions(
        np.zeros(2, np.int64), none.astype(np.int32), none, none, one, np.zeros(1), one, texts
    )
    matcher.with_rates(sample)
    matcher.obstacles(texts)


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
