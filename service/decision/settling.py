"""Ending a hold at the caller's word."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from random import uniform

from adalloc.store.catalog.slices import fetch_room
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.holds import Ending, Order, end_holds
from service.decision.events import Events
from service.metrics import Metrics
from service.state.mirror import Mirror

# Rounds that move the same budget at the same time void each other. A worker's own settlements take
# turns. To miss those of other workers, it waits up to this many seconds before each round.
_PAUSES = (0.0, 0.01, 0.05, 0.2, 0.5)


class Settler:
    def __init__(self, mirror: Mirror, metrics: Metrics, events: Events | None) -> None:
        self._mirror = mirror
        self._metrics = metrics
        self._events = events
        self._turns: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)  # by account

    async def end_hold(self, shard: Shard, order: Order) -> Ending:
        """A cost is left unbilled only where all shards together have no room for it."""
        mirror = self._mirror
        ending = await self._try(shard, order)
        for pause in _PAUSES:
            if not ending.need:
                break
            await asyncio.sleep(uniform(0, pause))
            await mirror.refresh(mirror.ledger.home)
            *_, payer = ending.need.amounts  # the advertiser, or else the campaign itself
            async with self._turns[payer]:
                room = await fetch_room(mirror.catalog, mirror.shards_up(), ending.need)
                ending = await self._try(shard, order._replace(room=room))
        if ending.need:
            raise StoreError(
                "the budget for this cost is on a shard that cannot spare it now; try again"
            )
        is_billed = ending.notice in ("settled", "late", "clicked")
        self._metrics.add(f"hold {ending.notice}")
        self._metrics.add("hold unbilled", is_billed and ending.unbilled > 0)
        return ending

    async def _try(self, shard: Shard, order: Order) -> Ending:
        mirror = self._mirror
        mirror.now()
        [ending], accounts = await end_holds(mirror.ledger, shard, [order], mirror.days)
        mirror.spend.absorb(shard.index, accounts)
        if self._events:
            if ending.number >= len(mirror.entries):  # another worker has served a new campaign
                with suppress(StoreError):
                    await mirror.refresh(mirror.ledger.home)
            self._events.ended(shard.index, order, ending)
        return ending
