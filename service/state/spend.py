"""A worker's copy of each campaign's account on each shard, and what they add up to."""

import numpy as np

from adalloc.core.arrays import Indices, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.pacing.show_rates import learn
from adalloc.core.pacing.table import CampaignTable
from adalloc.store.rows import ACCOUNT

ON_SHARD = np.dtype([(name, np.int64) for name in ("committed", "day_committed")])


class Spend:
    def __init__(self, table: CampaignTable, shards: int) -> None:
        self.seen = np.zeros(shards, np.int64)  # each shard's highest sequence
        self._table = table
        self._accounts = np.zeros((shards, 0), ACCOUNT.dtype)
        self.fit_table()

    def fit_table(self) -> None:
        """Call when the table has new campaigns, or a new day."""
        shards, known = self._accounts.shape
        if missing := len(self._table) - known:
            self._accounts = np.hstack([self._accounts, np.zeros((shards, missing), ACCOUNT.dtype)])
        self._sums = np.zeros(self._accounts.shape, ON_SHARD)
        self.on_shard: list[Records] = list(self._sums)
        self._today = self._table.day_numbers
        _add_up_all(self._table.rows, self._accounts, self._sums, self._today)
        self.learn_rates()

    def learn_rates(self) -> None:
        self._usual_rate = self._table.learn_rates()

    def forget(self, shard: int) -> None:
        """Let any account replace the copy's: after a restore, the true one may be older."""
        self._accounts[shard]["sequence"] = self.seen[shard] = 0

    def absorb(self, shard: int, packed: bytes) -> None:
        if packed:
            state = self._table.rows, self._accounts, self._sums, self._today, self.seen
            _absorb(*state, shard, np.frombuffer(packed, ACCOUNT.dtype), self._usual_rate)

    def copies_of(self, shard: int) -> Records:
        """By number. The sequence of one that has never been read is zero."""
        return np.array(self._accounts[shard])


@kernel
def _absorb(
    rows: Records,
    copies: Records,
    sums: Records,
    today: Indices,
    seen: Integers,
    shard: int,
    accounts: Records,
    usual_rate: float,
) -> None:
    for account in accounts:
        number = int(account.number)
        # Replies can overtake each other, and the newest must stand.
        if number < len(rows) and account.sequence >= copies[shard, number].sequence:
            copies[shard, number] = account
            seen[shard] = max(seen[shard], account.sequence)
            _add_up(rows, copies, sums, today, number)
            learn(rows[number], usual_rate)


@kernel
def _add_up_all(rows: Records, copies: Records, sums: Records, today: Indices) -> None:
    for number in range(len(rows)):
        _add_up(rows, copies, sums, today, number)


@inlined
def _add_up(rows: Records, copies: Records, sums: Records, today: Indices, number: int) -> None:
    committed = day_committed = 0
    row = rows[number]
    row.held, row.ended, row.billed = 0, 0.0, 0.0
    row.clicks, row.clickable = 0.0, 0.0
    for shard in range(len(copies)):
        account, own = copies[shard, number], sums[shard, number]
        own.committed = _nanos(account.spent, account.spent_nanos)
        own.committed += _nanos(account.held, account.held_nanos)
        own.day_committed = _nanos(account.day_committed, account.day_committed_nanos)
        own.day_committed *= account.day >= today[number]
        row.held += _nanos(account.held, account.held_nanos)
        row.ended, row.billed = row.ended + account.ended, row.billed + account.billed
        row.clicks, row.clickable = row.clicks + account.clicks, row.clickable + account.clickable
        committed += own.committed
        day_committed += own.day_committed
    row.flight.committed, row.day.committed = committed, day_committed


@inlined
def _nanos(units: float, nanos: float) -> int:
    return int(units) * NANOS_PER_UNIT + int(nanos)
