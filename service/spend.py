"""A worker's copy of what each campaign has committed, on each shard and in all."""

import numpy as np

from adalloc.core.arrays import Floats, Indices, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.table import CampaignTable
from adalloc.store import accounts

SEQUENCE, COMMITTED, DAY, DAY_COMMITTED = 0, 1, 2, 3


class Spend:
    def __init__(self, table: CampaignTable, shards: int) -> None:
        self._table = table
        self._copy = np.zeros((shards, 0, 4), np.int64)
        self.fit_table()

    def fit_table(self) -> None:
        """Call when the table has new campaigns, or a new day."""
        missing = len(self._table) - self._copy.shape[1]
        if missing:
            self._copy = np.pad(self._copy, ((0, 0), (0, missing), (0, 0)))
        self.on_shard: list[Integers] = list(self._copy)
        self._today = self._table.day_numbers
        _add_up_all(self._table.rows, self._copy, self._today)

    def forget(self, shard: int) -> None:
        """Let any account replace the copy's: after a failover, the true one may be older."""
        self._copy[shard, :, SEQUENCE] = 0

    def absorb(self, shard: int, packed: bytes) -> None:
        if packed:
            _absorb(self._table.rows, self._copy, self._today, shard, np.frombuffer(packed))


@kernel
def _absorb(rows: Records, copy: Integers, today: Indices, shard: int, packed: Floats) -> None:
    for account in packed.reshape((-1, accounts.ACCOUNT_WIDTH)):
        number = int(account[accounts.NUMBER])
        # Replies can overtake each other, and the newest must stand.
        if number < len(rows) and account[accounts.SEQUENCE] >= copy[shard, number, SEQUENCE]:
            own = copy[shard, number]
            own[SEQUENCE], own[DAY] = account[accounts.SEQUENCE], account[accounts.DAY]
            own[COMMITTED] = _nanos(account, accounts.SPENT) + _nanos(account, accounts.HELD)
            own[DAY_COMMITTED] = _nanos(account, accounts.DAY_COMMITTED)
            _add_up(rows, copy, today, number)


@kernel
def _add_up_all(rows: Records, copy: Integers, today: Indices) -> None:
    for number in range(len(rows)):
        _add_up(rows, copy, today, number)


@inlined
def _add_up(rows: Records, copy: Integers, today: Indices, number: int) -> None:
    committed = day_committed = 0
    for shard in range(len(copy)):
        if copy[shard, number, DAY] < today[number]:
            copy[shard, number, DAY_COMMITTED] = 0
        committed += copy[shard, number, COMMITTED]
        day_committed += copy[shard, number, DAY_COMMITTED]
    rows[number].flight.committed, rows[number].day.committed = committed, day_committed


@inlined
def _nanos(account: Floats, at: int) -> int:
    return int(account[at]) * NANOS_PER_UNIT + int(account[at + 1])
