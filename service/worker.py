"""One worker's parts, and the upkeep that runs between its decisions."""

import asyncio
import gc
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from random import uniform

import numpy as np

from adalloc.logs import log
from adalloc.store.accounts import Account
from adalloc.store.editor import Editor
from adalloc.store.errors import StoreError
from adalloc.store.holds import Ending, Order, end_holds, lapse_due_holds
from adalloc.store.ledger import Ledger
from adalloc.store.shard import Shard
from adalloc.store.slices import rebalance, short_campaigns
from adalloc.store.terms import update_terms
from service.decider import Decider
from service.explainer import explain
from service.metrics import Metrics
from service.mirror import Mirror
from service.options import ServiceOptions
from service.outlook import outlook_of
from service.ranking import house_candidates, resolve
from service.requests import RequestReader
from service.sampler import Sampler
from service.schemas import Impression

_LAPSE_ROUNDS = 20


class Worker:
    """`leads` marks the one worker of a host that lapses holds and moves budget between shards."""

    def __init__(
        self, ledger: Ledger, options: ServiceOptions, metrics: Metrics, leads: bool = True
    ) -> None:
        self.ledger = ledger
        self.options = options
        self.metrics = metrics
        self.reader = RequestReader(ledger)
        self.mirror = Mirror(ledger, self.reader.key_of)
        self.sampler = Sampler(self.mirror, options.sample_size)
        self.decider = Decider(self.mirror, self.sampler, metrics, options)
        self.editor = Editor(self.mirror.catalog)
        self._leads = leads

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._warm_up()
        chores: list[Callable[[], Awaitable[None]]] = [self._flush_sample]
        for shard in self.ledger.shards:
            chores += [partial(self.mirror.refresh, shard), partial(self.look_after, shard)]
        if self._leads and len(self.ledger.shards) > 1:
            chores.append(self.move_budgets)
        tasks = [asyncio.create_task(self._repeat(chore)) for chore in chores]
        gc.freeze()  # what exists now lives for good, and the collector need not walk it again
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.gather(*(charger.drain() for charger in self.decider.chargers))

    async def look_after(self, shard: Shard) -> None:
        mirror = self.mirror
        await self.decider.chargers[shard.index].give_back_abandoned()
        if mirror.problems[shard.index]:
            return
        differs = mirror.news[shard.index].catalog_version != mirror.version
        if differs and shard is not self.ledger.home and not mirror.problems[0]:
            await update_terms(mirror.catalog, shard)
        for _ in range(_LAPSE_ROUNDS if self._leads and mirror.news[shard.index].holds_due else 0):
            endings, accounts = await lapse_due_holds(self.ledger, shard, mirror.days)
            if not endings:
                break
            mirror.spend.absorb(shard.index, accounts)
            self.metrics.add("hold lapsed", sum(ending.notice == "lapsed" for ending in endings))

    async def end_hold(self, shard: Shard, order: Order, tries: int = 5) -> Ending:
        mirror = self.mirror
        mirror.now()
        [ending], accounts = await end_holds(self.ledger, shard, [order], mirror.days)
        mirror.spend.absorb(shard.index, accounts)
        if ending.notice == "short":
            await mirror.refresh(self.ledger.home)
            # Another round can void this one. Then the shard is asked again whether it is short.
            moved = await rebalance(mirror.catalog, [ending.number], self._shards_up())
            again = order._replace(final=bool(moved) or tries == 1)
            return await self.end_hold(shard, again, tries - 1)
        self.metrics.add(f"hold {ending.notice}")
        self.metrics.add(
            "hold unbilled", ending.unbilled > 0 and ending.notice in ("settled", "late")
        )
        return ending

    async def move_budgets(self) -> None:
        mirror, up = self.mirror, self._shards_up()
        if any(mirror.news[shard.index].slices_short for shard in up):
            await rebalance(mirror.catalog, await short_campaigns(up), up)

    def _shards_up(self) -> list[Shard]:
        return [shard for shard in self.ledger.shards if not self.mirror.problems[shard.index]]

    async def _flush_sample(self) -> None:
        if not self.mirror.problems[0]:
            await self.sampler.flush()

    async def _repeat(self, chore: Callable[[], Awaitable[None]]) -> None:
        while True:
            # Uneven, so that the chores' short pauses do not fall together into a long one.
            await asyncio.sleep(self.options.refresh_every * uniform(0.7, 1.3))
            try:
                await chore()
            except StoreError:
                self.metrics.add("store_errors")  # the mirror logs the cause, once
            except Exception:
                log.exception("upkeep failed, and will be tried again")
                await asyncio.sleep(1)

    async def _warm_up(self) -> None:
        """Load every kernel and script, so that the first request is as fast as the rest."""
        mirror, decider = self.mirror, self.decider
        mirror.spend.absorb(0, Account(number=2**31).pack())
        self.reader.scan(b'{"values": {"warm-up": 1}, "user_id": "warm-up"}')
        request = self.reader.convert(Impression.model_validate({"values": {"warm-up": 1}}))
        rows, on_shard = mirror.table.rows, mirror.spend.on_shard[0]
        resolve(rows, mirror.index, request.bids)
        house_candidates(rows, on_shard, mirror.houses, 0, decider.rule, decider.occasion(request))
        outlook_of(rows, np.empty(0), self.options.rule, 0.0)
        await mirror.refresh_all()
        with suppress(StoreError):
            await explain(decider, mirror, request)
        deadline = asyncio.get_running_loop().time() + 1
        await asyncio.gather(*(each.send([], deadline) for each in decider.chargers * 2))
