"""Delivery by campaign and quarter of an hour, read a page at a time."""

from collections.abc import AsyncIterator
from math import ceil
from typing import NamedTuple

import numpy as np

from adalloc.core.durations import HOUR
from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.rows import ACCOUNT, PAST_HOUR, Limit, PastHour

_PAGE = 100  # so that neither Redis nor a worker is busy with one for long
_LAST_HOUR = 2**27  # later than any date


class Delivery(NamedTuple):
    since: int  # epoch seconds at its start
    number: int
    impressions: int
    spent: int
    revenue: int

    def plus(self, other: "Delivery | None") -> "Delivery":
        if other is None:
            return self
        totals = (self.impressions + other.impressions, self.spent + other.spent)
        return Delivery(self.since, self.number, *totals, self.revenue + other.revenue)


def score_of(hour: float, number: int) -> int:
    """A row's place in the sorted set of past hours."""
    return int(hour * Limit.SCORES_IN_AN_HOUR) + number


async def stream_delivery(
    ledger: Ledger, since: float, until: float, number: int | None = None
) -> AsyncIterator[list[Delivery]]:
    """The quarters that start within the period, in order: of one campaign, or of all."""
    first, after = (ceil(4 * min(max(at, 0) / HOUR, _LAST_HOUR)) / 4 for at in (since, until))
    readers = [await _Reader.open(ledger, shard, first, after, number) for shard in ledger.shards]
    while readers := [reader for reader in readers if await reader.fill()]:
        # Up to here, every shard's rows have been read.
        complete = min(reader.read_up_to for reader in readers)
        totals: dict[int, Delivery] = {}
        for reader in readers:
            for score, row in reader.take_before(complete):
                own = Delivery(int(row.hour * HOUR), *row[1:])
                totals[score] = own.plus(totals.get(score))
        yield [row for _, row in sorted(totals.items()) if any(row[2:])]


async def read_past_hours(shard: Shard, first: int, after: int, most: int) -> list[PastHour]:
    """By score."""
    rows = await shard.call("ZRANGEBYSCORE", shard.keys.hours, first, f"({after}", "LIMIT", 0, most)
    return [PAST_HOUR.unpack(row) for row in rows]


class _Reader:
    """One shard's rows in order. A campaign's latest quarter is in its account, not in the set."""

    def __init__(
        self, shard: Shard, accounts: np.ndarray, scores: range, number: int | None
    ) -> None:
        self.read_up_to = scores.start
        self._shard, self._end, self._number = shard, scores.stop, number
        self._rows: dict[int, PastHour] = {}
        latest = (accounts["hour"] * Limit.SCORES_IN_AN_HOUR + accounts["number"]).astype(np.int64)
        wanted = (accounts["hour"] > 0) & (latest >= scores.start) & (latest < scores.stop)
        order = np.argsort(latest[wanted])
        self._latest, self._accounts = latest[wanted][order], accounts[wanted][order]

    @classmethod
    async def open(
        cls, ledger: Ledger, shard: Shard, first: float, after: float, number: int | None
    ) -> "_Reader":
        # The accounts first. An hour that closes meanwhile is then found whole among the past ones.
        packed = await ledger.run(shard, "read_accounts", (), [] if number is None else [number])
        accounts = np.frombuffer(packed, ACCOUNT.dtype)
        return cls(shard, accounts, range(score_of(first, 0), score_of(after, 0)), number)

    async def fill(self) -> bool:
        """Read on if nothing is waiting. False once all has been taken."""
        if self._rows or self.read_up_to >= self._end:
            return bool(self._rows)
        past, read_up_to = await self._read_past()
        count = min(int(np.searchsorted(self._latest, read_up_to)), _PAGE)
        self.read_up_to = min(read_up_to, *self._latest[count : count + 1].tolist(), self._end)
        for a in ACCOUNT.unpack_all(self._accounts[:count].tobytes()):
            row = PastHour(a.hour, a.number, a.hour_impressions, a.hour_spent, a.hour_revenue)
            self._rows[score_of(a.hour, a.number)] = row
        self._latest, self._accounts = self._latest[count:], self._accounts[count:]
        scored = ((score_of(row.hour, row.number), row) for row in past)
        self._rows |= {score: row for score, row in scored if score < self.read_up_to}
        return True

    def take_before(self, end: int) -> list[tuple[int, PastHour]]:
        return [(score, self._rows.pop(score)) for score in list(self._rows) if score < end]

    async def _read_past(self) -> tuple[list[PastHour], int]:
        """The next rows of the set, and the score before which there is no other."""
        most = _PAGE if self._number is None else 1
        rows = await read_past_hours(self._shard, self.read_up_to, self._end, most)
        if len(rows) < most:
            return rows, self._end
        if self._number is None:
            return rows, score_of(rows[-1].hour, rows[-1].number) + 1
        key, (*hours, stop) = (
            self._shard.keys.hours,
            (rows[0].hour + n / 4 for n in range(_PAGE + 1)),
        )
        scores = (score_of(hour, self._number) for hour in hours)
        found = await self._shard.pipeline([("ZRANGEBYSCORE", key, at, at) for at in scores])
        return [PAST_HOUR.unpack(row) for each in found for row in each], score_of(stop, 0)
