"""Loading every kernel, script and route, so that the first request is as fast as the rest."""

import asyncio
from contextlib import suppress

import numpy as np
from starlette.types import ASGIApp, Message

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.compiled import compiling_beside
from adalloc.core.days import check_timezone
from adalloc.core.traffic.matcher import Matcher
from adalloc.store.errors import StoreError
from adalloc.store.ledger.charges import check_charges
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from adalloc.store.rows import Account
from service.decision.slots import SHORTLIST
from service.http.schemas import Impression
from service.metrics import Metrics, shared_counters
from service.options import ServiceOptions
from service.runtime.compiling import compile_ranking, compile_reads
from service.state.bids import count_bids, resolve
from service.state.outlook import outlook_of
from service.worker import Worker


async def warm_up(worker: Worker) -> None:
    """What decisions need. The ranking is last, since another process may be compiling it."""
    mirror, slots = worker.mirror, worker.decider.slots
    mirror.spend.absorb(0, Account(number=2**31).pack())
    request = worker.reader.scan(
        b'{"values": {"warm-up": 1}, "attributes": {}, "user_id": "warm-up"}'
    )
    worker.reader.convert(Impression.model_validate({"values": {"warm-up": 1}}))
    resolve(mirror.table.rows, mirror.index, request.bids, 0)
    matcher = Matcher()
    for value in "ab":
        matcher.define({0: Campaign.parse({"id": "warm-up", "targeting": {"name": value}})})
    slot = slots.open(request)
    mirror.table.apply_plan(mirror.prices, mirror.now())
    mirror.table.count_requests(mirror.now(), 0)
    count_bids(mirror.table.rows, mirror.index, request.bids, 0.0, np.zeros(0))
    compile_ranking()
    await mirror.refresh_all()
    slot.counts = False
    slots.offer(slot, SHORTLIST)
    with suppress(StoreError):
        await check_charges(mirror.ledger, slot.charger.shard, [slot.charge], mirror.days)
    deadline = asyncio.get_running_loop().time() + 1
    await asyncio.gather(*(each.replies_to([], deadline) for each in worker.decider.chargers * 2))


async def warm_up_reads(worker: Worker) -> None:
    """After a first start, reads wait some seconds for this, while decisions go on."""
    with compiling_beside(outlook_of, compile_reads) as helper:
        if helper:
            await asyncio.to_thread(helper.wait)
    compile_reads()
    worker.can_read.set()


async def rehearse(store: StoreOptions) -> None:
    """Run each of the service's kernels, as a worker's start does. It creates a ledger there."""
    async with await Ledger.open(store, create=True) as ledger:
        worker = Worker(ledger, ServiceOptions(), Metrics(shared_counters(1)), "rehearsal")
        await warm_up(worker)
    compile_reads()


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
