"""Impressions and clicks, which nobody will report again if the store is down.

So a worker keeps those that it cannot count, and counts them when the store is back. The ledger
takes each only once, so one whose first try did arrive does no harm.
"""

import asyncio
from contextlib import suppress
from itertools import islice

from adalloc.logs import log
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.holds import Order
from service.decision.settling import Settler
from service.metrics import Metrics
from service.state.mirror import Mirror

MAX_QUEUED = 100_000  # about 30 MB

_AT_ONCE = 16
_DRAIN_SECONDS = 5


class Notices:
    def __init__(self, mirror: Mirror, settler: Settler, metrics: Metrics) -> None:
        self._mirror = mirror
        self._settler = settler
        self._metrics = metrics
        # For each shard, oldest first. As keys, so that a notice which is sent again is kept once.
        self._queues: list[dict[Order, None]] = [{} for _ in mirror.ledger.shards]
        self._under_way: set[asyncio.Task[bool]] = set()
        self._dropped = 0  # since the log last said so

    def take(self, shard: Shard, order: Order) -> asyncio.Task[bool]:
        """It goes on if the caller stops waiting. Its result is whether the store has it."""
        self._under_way.add(task := asyncio.create_task(self._count_or_keep(shard, order)))
        task.add_done_callback(self._under_way.discard)
        return task

    async def count_queued(self, shard: Shard) -> None:
        queue, count = self._queues[shard.index], 0
        while orders := list(islice(queue, _AT_ONCE)):
            counted = await asyncio.gather(*(self._count_again(shard, order) for order in orders))
            count += sum(counted)
            if not all(counted):
                break
        if count:
            log.info("counted the notices that had waited for the store", count=count)
        self._log_dropped()

    async def drain(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                await asyncio.gather(*self._under_way)
                for shard in self._mirror.ledger.shards:
                    await self.count_queued(shard)
        self._drop(sum(map(len, self._queues)))
        self._log_dropped()

    async def _count_or_keep(self, shard: Shard, order: Order) -> bool:
        queue, is_counted = self._queues[shard.index], False
        try:
            if not self._mirror.problems[shard.index]:
                with suppress(StoreError):  # the mirror logs an outage
                    await self._settler.end_hold(shard, order)
                    is_counted = True
        finally:
            if not is_counted and order not in queue:
                self._keep(queue, order)
        return is_counted

    def _keep(self, queue: dict[Order, None], order: Order) -> None:
        if sum(map(len, self._queues)) < MAX_QUEUED:
            queue[order] = None
            self._metrics.add("notices_queued")
        else:
            self._drop(1)

    async def _count_again(self, shard: Shard, order: Order) -> bool:
        queue = self._queues[shard.index]
        try:
            ending = await self._settler.end_hold(shard, order)
        except StoreError:
            queue[order] = queue.pop(order)  # to the back, in case it is this one that fails
            return False
        del queue[order]
        self._drop(ending.notice == "unknown")  # the outage has outlasted its ad
        return True

    def _drop(self, count: int) -> None:
        self._dropped += count
        self._metrics.add("notices_dropped", count)

    def _log_dropped(self) -> None:
        if self._dropped:
            log.error("impressions and clicks were lost to an outage", count=self._dropped)
            self._dropped = 0
