"""Ending a hold at the caller's word."""

from adalloc.store.holds import Ending, Order, end_holds
from adalloc.store.shard import Shard
from adalloc.store.slices import Round
from service.runtime.metrics import Metrics
from service.state.mirror import Mirror

_TRIES_FOR_A_LARGER_SLICE = 5
_MOVES = 2  # new ads may take what the first has brought


async def end_hold(mirror: Mirror, metrics: Metrics, shard: Shard, order: Order) -> Ending:
    moves = 0
    for tries_left in reversed(range(_TRIES_FOR_A_LARGER_SLICE + 1)):
        mirror.now()
        [ending], accounts = await end_holds(mirror.ledger, shard, [order], mirror.days)
        mirror.spend.absorb(shard.index, accounts)
        if not (need := ending.need):
            break
        await mirror.refresh(mirror.ledger.home)
        # Another round can void this one, or follow it. Then the shard is short again.
        round_ = Round(mirror.catalog, mirror.shards_up())
        moves += await round_.run(need.amounts, need) == need.amounts.keys()
        last_round = round_.fence if moves >= _MOVES else None
        order = order._replace(final=tries_left == 1, last_round=last_round)
    metrics.add(f"hold {ending.notice}")
    metrics.add("hold unbilled", ending.unbilled > 0 and ending.notice in ("settled", "late"))
    return ending
