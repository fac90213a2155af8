"""What a worker does before it charges a shard in a new epoch. See `store/ledger/epochs.py`.

1. It waits up to a second for the old server's last replies. The new epoch saves all accounts.
2. It returns lost campaigns to the catalog as deleted, and books again what its own copies of the
   accounts have beyond the saved ones. A restore skips this.
3. It waits until all workers of the last epoch have done the same.
4. On several shards, it deals out anew the slices that add up to more than their budget.

No campaign is created until shard 0 is through, so a new one never gets the number of a lost one.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from adalloc.core.arrays import Records
from adalloc.logs import log
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.catalog.recovery import make_sound, put_back
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.epochs import Epoch, enter_epoch, report, sign_off

# A store that takes this long over one short call counts as down, until it answers again.
PATIENCE = 1.0


class Seen(NamedTuple):
    """All that a worker knows of one shard."""

    sequence: int  # the highest
    entries: Sequence[Entry]
    accounts: Records  # one for each entry


class Visit(NamedTuple):
    server: bytes | None = None
    epoch: Epoch = Epoch()


class Checker:
    def __init__(
        self,
        catalog: Catalog,
        worker: str,
        seen_on: Callable[[Shard], Seen],
        on_fall: Callable[[], None],
    ) -> None:
        self._catalog = catalog
        self._ledger = catalog.ledger
        self._worker = worker
        self._seen_on = seen_on
        self._on_fall = on_fall
        self._visits = [Visit() for _ in self._ledger.shards]
        self._fallen: set[Shard] = set()  # their slices have not been checked since

    async def check(self, shard: Shard) -> Visit:
        """Returns the server and the epoch in which the shard has been found sound."""
        visit = await self._report_to(shard)
        if shard in self._fallen or not visit.epoch.is_checked:
            # Checking its slices waits for every shard's workers, and so also for this one.
            for other in self._ledger.shards:
                if other is not shard:
                    await self._report_to(other)
        await make_sound(self._catalog, shard, again=shard in self._fallen)
        self._fallen.discard(shard)
        return visit

    async def sign_off(self) -> None:
        for shard in self._ledger.shards:
            with suppress(StoreError):  # its next epoch will wait for this worker in vain
                await sign_off(shard, self._worker)

    async def _report_to(self, shard: Shard) -> Visit:
        await shard.call("PING", patience=PATIENCE)  # finds the server
        await self._ledger.migrate(shard)
        last, server = self._visits[shard.index], shard.server
        has_moved = last.server not in (None, server)
        # Once the worker has put its spend back, its old sequence is no sign of a further loss.
        sequence = self._seen_on(shard).sequence if shard.epoch == last.epoch.number else 0
        epoch = await enter_epoch(self._ledger, shard, last.epoch.number, sequence, has_moved)
        # A restore goes back on purpose.
        if last.epoch.number not in (0, epoch.number) and epoch.restored == last.epoch.restored:
            _, entries, accounts = self._seen_on(shard)
            if lost := await put_back(self._catalog, shard, entries, accounts):
                log.error("the store went back to older data", shard=shard.index, campaigns=lost)
                self._fallen.add(shard)
                self._on_fall()
        await report(self._ledger, shard, epoch, self._worker)
        self._visits[shard.index] = visit = Visit(server, epoch)
        return visit
