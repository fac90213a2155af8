"""Ending a hold at the caller's word."""

from adalloc.store.holds import Ending, Order, end_holds
from adalloc.store.shard import Shard
from adalloc.store.slices import rebalance
from service.runtime.metrics import Metrics
from service.state.mirror import Mirror

_TRIES_FOR_A_LARGER_SLICE = 5
_MOVES = 2  # new ads, or the next round, may take what the first has brought


async def end_hold(mirror: Mirror, metrics: Metrics, shard: Shard, order: Order) -> Ending:
    moves = 0
    for tries_left in reversed(range(_TRIES_FOR_A_LARGER_SLICE + 1)):
        mirror.now()
        [ending], accounts = await end_holds(mirror.ledger, shard, [order], mirror.days)
        mirror.spend.absorb(shard.index, accounts)
        if ending.notice != "short":
            break
        await mirror.refresh(mirror.ledger.home)
        # Another round can void this one. Then the shard is asked again whether it is short.
        numbers = {ending.number, ending.number if ending.advertiser is None else ending.advertiser}
        moves += await rebalance(mirror.catalog, numbers, mirror.shards_up(), shard) == numbers
        order = order._replace(final=moves == _MOVES or tries_left == 1)
    metrics.add(f"hold {ending.notice}")
    metrics.add("hold unbilled", ending.unbilled > 0 and ending.notice in ("settled", "late"))
    return ending
