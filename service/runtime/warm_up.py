"""Loading every kernel, script and route, so that the first request is as fast as the rest."""

import asyncio
from contextlib import suppress

import numpy as np
from starlette.types import ASGIApp, Message

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.days import check_timezone
from adalloc.core.rules.rule import Rule
from adalloc.core.rules.selection import SHORTLIST
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.traffic.matcher import Matcher
from adalloc.store.errors import StoreError
from adalloc.store.ledger.charges import check_charges
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from adalloc.store.rows import Account
from service.decision.ranking import house_candidates
from service.decision.slots import Slot, Slots
from service.http.schemas import Impression
from service.metrics import Metrics, shared_counters
from service.openrtb.devices import tv_models
from service.options import ServiceOptions
from service.state.bids import count_bids, resolve
from service.state.outlook import outlook_of
from service.worker import Worker


def load_kernels(worker: Worker) -> Slot:
    """This does not touch the store. Returns the slot that it has tried them on."""
    mirror, slots = worker.mirror, worker.decider.slots
    mirror.spend.absorb(0, Account(number=2**31).pack())
    request = worker.reader.scan(
        b'{"values": {"warm-up": 1}, "attributes": {}, "user_id": "warm-up"}'
    )
    worker.reader.convert(Impression.model_validate({"values": {"warm-up": 1}}))
    resolve(mirror.table.rows, mirror.index, request.bids, 0)
    tv_models()
    slot = slots.open(request)
    mirror.table.apply_plan(mirror.prices, mirror.now())
    mirror.table.count_requests(mirror.now(), 0)
    count_bids(mirror.table.rows, mirror.index, request.bids, 0.0, np.zeros(0))
    _load_kernels_of_reads(slots, slot)
    slot.counts, rows, now = False, mirror.table.rows, slots.opportunity(slot)
    slots.offer(slot, SHORTLIST)
    house_candidates(rows[:0], mirror.spend.on_shard[0], mirror.houses[:0], 0, slots.rule, now)
    return slot


async def warm_up(worker: Worker) -> None:
    mirror, slot = worker.mirror, load_kernels(worker)
    await mirror.refresh_all()
    with suppress(StoreError):
        await check_charges(mirror.ledger, slot.charger.shard, [slot.charge], mirror.days)
    deadline = asyncio.get_running_loop().time() + 1
    await asyncio.gather(*(each.replies_to([], deadline) for each in worker.decider.chargers * 2))


def _load_kernels_of_reads(slots: Slots, slot: Slot) -> None:
    """What campaigns' views, explanations and losses need, and no decision does."""
    matcher, one, none = Matcher(), np.zeros(1, np.int64), np.zeros(0, np.int64)
    for value in "ab":
        matcher.define({0: Campaign.parse({"id": "warm-up", "targeting": {"name": value}})})
    texts, no_bids = as_texts([pack_attributes({})]), (none.astype(np.int32), none, none)
    matcher.with_rates(Impressions(np.zeros(2, np.int64), *no_bids, one, np.zeros(1), one, texts))
    matcher.obstacles(texts)
    slots.judge_each(slot)
    outlook_of(slots.mirror.table.rows[:0], Rule(*slots.rule), 0.0, 0.0)


async def rehearse(store: StoreOptions) -> None:
    """Run each of the service's kernels, as a worker's start does. It creates a ledger there."""
    async with await Ledger.open(store, create=True) as ledger:
        worker = Worker(ledger, ServiceOptions(), Metrics(shared_counters(1)), "rehearsal")
        await warm_up(worker)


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
