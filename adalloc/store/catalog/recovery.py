"""Making a shard sound again in a new epoch, before it serves."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adalloc.core.arrays import Records
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.catalog.orphans import adopt, adopt_from_terms
from adalloc.store.catalog.slices import Round
from adalloc.store.catalog.terms import update_terms
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import UnreachableError
from adalloc.store.ledger.epochs import wait_for_workers
from adalloc.store.ledger.ledger import Days, Ledger

_PAGE = 200
_TRIES = 10


async def put_back(catalog: Catalog, shard: Shard, entries: Sequence[Entry], seen: Records) -> int:
    """Book again what a worker has `seen` in the accounts of its `entries`, and the shard lacks.

    Returns the number of accounts that had lost anything.
    """
    await adopt(catalog, entries)
    await update_terms(catalog, shard)
    # By id, since a lost campaign's number may have gone to another before this worker came.
    seen = seen.copy()
    seen["number"] = [catalog.by_key[entry.party.key].number for entry in entries]
    return await _show(catalog.ledger, shard, seen[seen["sequence"] > 0], catalog.days())


async def bring_days_back(ledger: Ledger, shard: Shard, accounts: Records, days: Days) -> None:
    """A wrong clock may have turned an account's day far ahead. Any script mends it on opening."""
    latest = max((day["number"] for day in days.values()), default=np.inf)
    ahead = accounts[accounts["day"] > latest + 1]
    ahead["sequence"] = 0
    await _show(ledger, shard, ahead, days)


async def make_sound(catalog: Catalog, shard: Shard, again: bool = False) -> None:
    """Returns once the shard's epoch may serve, and new campaigns may be given their numbers.

    On several shards, that takes all of them: once for each epoch, unless asked `again`.
    """
    ledger = catalog.ledger
    epoch = await wait_for_workers(ledger, shard)
    if len(ledger.shards) == 1 or (epoch.is_checked and not again):
        return
    for each in ledger.shards:
        await wait_for_workers(ledger, each)
    for each in ledger.shards:
        await adopt_from_terms(catalog, each)
    for each in ledger.shards:
        await update_terms(catalog, each)
    count = len(catalog.by_number)
    for first, after in pairwise([*range(0, count, _PAGE), count]):
        await _check_slices(catalog, range(first, after))
    await shard.call("HSET", shard.keys.meta, "checked", epoch.number)


async def _show(ledger: Ledger, shard: Shard, accounts: Records, days: Days) -> int:
    pages = (accounts[first : first + _PAGE].tobytes() for first in range(0, len(accounts), _PAGE))
    keys = [shard.keys.baseline]
    return sum([await ledger.run(shard, "put_back", keys, [page], days) for page in pages])


async def _check_slices(catalog: Catalog, numbers: range) -> None:
    """Make sure that no budget's slices sum to more than it."""
    for _ in range(_TRIES):
        # The claim also voids any round whose lowering was lost, and whose raise is still to come.
        round_ = Round(catalog, catalog.ledger.shards, checked=False)
        claimed = await round_.claim(numbers)
        if len(claimed) < len(numbers):
            break
        if not (overdrawn := round_.overdrawn(claimed)):
            return
        await round_.raise_others(await round_.lower(overdrawn))
    raise UnreachableError("the slices could not be checked yet, since the campaigns keep changing")
