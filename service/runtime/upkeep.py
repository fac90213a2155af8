"""What a worker does between its decisions."""

import asyncio
import gc
import sys
import types
from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from contextlib import asynccontextmanager
from functools import partial
from random import uniform
from time import perf_counter_ns, thread_time_ns
from typing import Any

from adalloc.logs import log
from adalloc.store.catalog.slices import rebalance, short_campaigns
from adalloc.store.catalog.terms import finish_edit, update_terms
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.caps import extend_some
from adalloc.store.ledger.holds import lapse_due_holds
from service.metrics import Metrics
from service.runtime.warm_up import warm_up
from service.worker import Worker

_LAPSE_ROUNDS = 20
# More than the decisions under way hold, so that only real garbage starts the collector.
_OBJECTS_BETWEEN_COLLECTIONS = 3000
# How long a thread that takes in an edit may keep a decision waiting. Python's default is 5 ms.
_THREADS_TURN = 0.0003

Chore = Callable[[], Awaitable[None]]


class Upkeep:
    """`leads` marks the one worker of a host that lapses holds and moves budget between shards."""

    def __init__(self, worker: Worker, leads: bool = True) -> None:
        self._worker = worker
        self._mirror = worker.mirror
        self._leads = leads

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await warm_up(self._worker)
        shards = self._worker.ledger.shards
        chores: list[Chore] = [self._flush_sample]
        for shard in shards:
            chores += [partial(self._mirror.refresh, shard), partial(self.look_after, shard)]
        if self._leads and len(shards) > 1:
            chores.append(self.move_budgets)
        options = self._worker.options
        repeats = [self._repeat(chore, options.refresh_every) for chore in chores]
        repeats += [
            self._repeat(partial(self._mirror.watch, s), options.watch_every) for s in shards
        ]
        tasks = [asyncio.create_task(repeat) for repeat in repeats]
        gc.freeze()  # what exists now lives for good, and the collector need not walk it again
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        sys.setswitchinterval(_THREADS_TURN)
        self._worker.is_ready.set()
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._worker.decider.drain()
            await self._worker.notices.drain()
            if writer := self._worker.event_writer:
                await asyncio.to_thread(writer.close)
            await self._mirror.checker.sign_off()

    async def look_after(self, shard: Shard) -> None:
        mirror = self._mirror
        await self._worker.decider.chargers[shard.index].refunds.give_back()
        if shard not in mirror.shards_up():
            return
        if self._leads and mirror.updates[shard.index].is_editing:
            await finish_edit(mirror.catalog, shard)
        differs = mirror.updates[shard.index].catalog_version != mirror.version
        if differs and shard is not mirror.ledger.home and not mirror.problems[0]:
            await update_terms(mirror.catalog, shard)
        await self._worker.notices.count_queued(shard)
        if self._leads and mirror.updates[shard.index].holds_due:
            await self._lapse_holds(shard)
        if self._leads and mirror.updates[shard.index].is_extending:
            await extend_some(mirror.ledger, shard, mirror.days)

    async def move_budgets(self) -> None:
        mirror, up = self._mirror, self._mirror.shards_up()
        if any(mirror.updates[shard.index].slices_short for shard in up):
            await rebalance(mirror.catalog, await short_campaigns(up), up)

    async def _lapse_holds(self, shard: Shard) -> None:
        mirror = self._mirror
        for _ in range(_LAPSE_ROUNDS):
            endings, accounts = await lapse_due_holds(mirror.ledger, shard, mirror.days)
            if not endings:
                return
            mirror.spend.absorb(shard.index, accounts)
            lapsed = sum(ending.notice == "lapsed" for ending in endings)
            self._worker.metrics.add("hold lapsed", lapsed)

    async def _flush_sample(self) -> None:
        if not self._mirror.problems[0]:
            await self._worker.sampler.flush()

    async def _repeat(self, chore: Chore, every: float) -> None:
        metrics = self._worker.metrics
        while True:
            # Uneven, so that the chores' short pauses do not fall together into a long one.
            pause = every * uniform(0.7, 1.3)
            due = perf_counter_ns() + int(pause * 1e9)
            await asyncio.sleep(pause)
            metrics.time("loop_lag", max(perf_counter_ns() - due, 0))
            try:
                await _timing_each_step(chore(), metrics)
            except StoreError:
                metrics.add("store_errors")  # the mirror logs the cause, once
            except Exception:
                log.exception("upkeep failed, and will be tried again")
                await asyncio.sleep(1)


@types.coroutine
def _timing_each_step(work: Awaitable[None], metrics: Metrics) -> Generator[Any, Any, None]:
    """Awaits `work`. A step is what it does between two of its waits, when no decision can run."""
    steps = work.__await__()
    resume: Callable[[], Any] = partial(steps.send, None)
    while True:
        started = thread_time_ns()
        try:
            awaited = resume()
        except StopIteration:
            return
        finally:
            metrics.time("upkeep_step", thread_time_ns() - started)
        try:
            resume = partial(steps.send, (yield awaited))
        except BaseException as error:
            resume = partial(steps.throw, error)
