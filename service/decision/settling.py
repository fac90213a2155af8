"""Ending a hold at the caller's word."""

import asyncio
from random import uniform

from adalloc.store.catalog.slices import fetch_room
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.holds import Ending, Order, end_holds
from service.metrics import Metrics
from service.state.mirror import Mirror

# The longest wait before each round, in seconds. Rounds that start together void each other.
_PAUSES = (0.0, 0.01, 0.05, 0.2, 0.5)


async def end_hold(mirror: Mirror, metrics: Metrics, shard: Shard, order: Order) -> Ending:
    """A cost is left unbilled only where all shards together have no room for it."""
    ending = await _try(mirror, shard, order)
    for pause in _PAUSES:
        if not ending.need:
            break
        await asyncio.sleep(uniform(0, pause))
        await mirror.refresh(mirror.ledger.home)
        room = await fetch_room(mirror.catalog, mirror.shards_up(), ending.need)
        ending = await _try(mirror, shard, order._replace(room=room))
    if ending.need:
        raise StoreError(
            "the budget for this cost is on a shard that cannot spare it now; try again"
        )
    metrics.add(f"hold {ending.notice}")
    metrics.add("hold unbilled", ending.unbilled > 0 and ending.notice in ("settled", "late"))
    return ending


async def _try(mirror: Mirror, shard: Shard, order: Order) -> Ending:
    mirror.now()
    [ending], accounts = await end_holds(mirror.ledger, shard, [order], mirror.days)
    mirror.spend.absorb(shard.index, accounts)
    return ending
