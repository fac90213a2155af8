"""A shard's epochs. A new one begins whenever the shard may have lost writes: after a failover, a
restart or a restore.

The shard keeps a list of the workers that charge it. A new epoch waits for each of them to put back
the spend that it has seen and the shard lacks, so that lost spend is not taken for fresh budget.
"""

import asyncio
from typing import NamedTuple

import msgspec

from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.ledger import Ledger

# After the last sign of any worker, the others count as dead. A running one notices a new server
# within two seconds, even where the old one has merely gone silent.
WAIT_SECONDS = 5.0

_POLL_SECONDS = 0.02


class Epoch(NamedTuple):
    number: int = 0  # higher than that of any earlier one
    awaited: int = 0  # workers that have yet to report
    is_checked: bool = False  # the shard's slices have been held against the others'
    restored: bytes = b""  # changes with each restore


async def enter_epoch(
    ledger: Ledger, shard: Shard, last: int = 0, seen: int = 0, has_moved: bool = False
) -> Epoch:
    """The present one, which begins now if the shard is on another server than before.

    Not every server says who it is. So a worker also tells the `last` epoch that it was in, the
    highest sequence that it has `seen`, and whether the shard `has_moved` to another address.
    """
    return await _run(ledger, shard, last=last, seen=seen, has_moved=has_moved)


async def report(ledger: Ledger, shard: Shard, epoch: Epoch, worker: str) -> None:
    """The worker has nothing more to put back, and will be waited for in the next epoch."""
    await _run(ledger, shard, worker=worker, reports_in=epoch.number)


async def sign_off(shard: Shard, worker: str) -> None:
    await shard.call("SREM", shard.keys.workers, worker, patience=1)


async def wait_for_workers(ledger: Ledger, shard: Shard) -> Epoch:
    while (epoch := await enter_epoch(ledger, shard)).awaited:
        await asyncio.sleep(_POLL_SECONDS)
    return epoch


async def _run(ledger: Ledger, shard: Shard, **caller: object) -> Epoch:
    keys = [shard.keys.baseline, shard.keys.workers, shard.keys.awaited]
    caller = {"last": 0, "seen": 0, "wait_seconds": WAIT_SECONDS} | caller
    number, awaited, is_checked, restored = await ledger.run(
        shard, "epoch", keys, [msgspec.msgpack.encode(caller)]
    )
    return Epoch(number, awaited, bool(is_checked), restored)
