"""Delivery by campaign and quarter of an hour, read a page at a time."""

from collections.abc import AsyncIterator, Iterable
from itertools import chain
from math import ceil
from operator import add
from typing import NamedTuple

import numpy as np

from adalloc.core.durations import HOUR
from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.ledger import Ledger, pairs
from adalloc.store.rows import ACCOUNT, PAST_QUARTER, Account, Limit

# A row with this for a creative holds what found no room in a budget: as its `spent` the
# campaign's part, and as its `revenue` the payer's. No creative's id holds a tab.
UNBILLED = "\tunbilled"

_PAGE = 100  # so that neither Redis nor a worker is busy with one for long
_LAST_HOUR = 2**27  # later than any date


class Totals(NamedTuple):
    impressions: int = 0
    clicks: int = 0
    spent: int = 0
    revenue: int = 0
    unbilled: int = 0
    payer_unbilled: int = 0
    fee: int = 0  # a part of the revenue

    def plus(self, other: "Totals") -> "Totals":
        return Totals(*map(add, self, other))


class Line(NamedTuple):
    """What delivery is kept apart by. Lines sort in the order of time."""

    quarter: float  # its start, in hours since the epoch
    number: int
    payer: int  # as in `PastQuarter`
    creative: str


Delivery = tuple[Line, Totals]


def score_of(quarter: float, number: int) -> int:
    """A row's place in the sorted set of past quarters."""
    return int(quarter * Limit.SCORES_IN_AN_HOUR) + number


async def stream_delivery(
    ledger: Ledger, since: float, until: float, number: int | None = None
) -> AsyncIterator[list[Delivery]]:
    """The quarters that start within the period, in order: of one campaign, or of all."""
    first, after = (ceil(4 * min(max(at, 0) / HOUR, _LAST_HOUR)) / 4 for at in (since, until))
    readers = [await _Reader.open(ledger, shard, first, after, number) for shard in ledger.shards]
    while readers := [reader for reader in readers if await reader.fill()]:
        # Up to here, every shard's rows have been read.
        complete = min(reader.read_up_to for reader in readers)
        rows = chain.from_iterable(reader.take_before(complete) for reader in readers)
        yield sorted(row for row in rows if any(row[1]))


def unpack_past_quarter(packed: bytes) -> Delivery:
    quarter, number, impressions, spent, revenue, clicks, payer = PAST_QUARTER.unpack(
        packed.ljust(PAST_QUARTER.size, b"\0")
    )
    line = Line(quarter, number, payer, packed[PAST_QUARTER.size :].decode())
    if line.creative == UNBILLED:
        return line, Totals(unbilled=spent, payer_unbilled=revenue)
    return line, Totals(impressions, clicks, spent, revenue)


def latest_quarter(account: Account) -> Delivery:
    line = Line(account.quarter, account.number, account.quarter_payer, "")
    counts = account.quarter_impressions, account.quarter_clicks
    return line, Totals(*counts, account.quarter_spent, account.quarter_revenue)


async def read_page(
    shard: Shard, key: bytes, first: int, after: int, most: int
) -> tuple[dict[bytes, bytes], int]:
    """About `most` of a sorted set's members with their scores, and the score to go on from.

    No page ends among the members of one score.
    """

    async def read(*span: object) -> dict[bytes, bytes]:
        return pairs(await shard.call("ZRANGEBYSCORE", key, *span, "WITHSCORES"))

    page = await read(first, f"({after}", "LIMIT", 0, most)
    if len(page) < most:
        return page, after
    *_, last = page.values()
    if whole := {member: score for member, score in page.items() if score != last}:
        return whole, int(float(last))
    return await read(last, last), int(float(last)) + 1


class _Reader:
    """One shard's rows in order. A campaign's latest quarter is in its account, not in the set."""

    def __init__(
        self, shard: Shard, accounts: np.ndarray, scores: range, number: int | None
    ) -> None:
        self.read_up_to = scores.start
        self._shard, self._end, self._number = shard, scores.stop, number
        self._rows: dict[Line, Totals] = {}
        latest = (accounts["quarter"] * Limit.SCORES_IN_AN_HOUR + accounts["number"]).astype(
            np.int64
        )
        wanted = (accounts["quarter"] > 0) & (latest >= scores.start) & (latest < scores.stop)
        order = np.argsort(latest[wanted])
        self._latest, self._accounts = latest[wanted][order], accounts[wanted][order]

    @classmethod
    async def open(
        cls, ledger: Ledger, shard: Shard, first: float, after: float, number: int | None
    ) -> "_Reader":
        # The accounts first, so that a quarter that closes meanwhile is found whole in the set.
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
        self._rows = dict(map(latest_quarter, ACCOUNT.unpack_all(self._accounts[:count].tobytes())))
        self._latest, self._accounts = self._latest[count:], self._accounts[count:]
        rows = map(unpack_past_quarter, past)
        self._rows |= {line: own for line, own in rows if _is_before(line, self.read_up_to)}
        return True

    def take_before(self, end: int) -> list[Delivery]:
        return [(line, self._rows.pop(line)) for line in list(self._rows) if _is_before(line, end)]

    async def _read_past(self) -> tuple[Iterable[bytes], int]:
        """The next rows of the set, and the score before which there is no other."""
        key, most = self._shard.keys.hours, _PAGE if self._number is None else 1
        page, read_up_to = await read_page(self._shard, key, self.read_up_to, self._end, most)
        if self._number is None or not page:
            return page, read_up_to
        next_line, _ = unpack_past_quarter(next(iter(page)))
        *quarters, stop = (next_line.quarter + n / 4 for n in range(_PAGE + 1))
        scores = (score_of(quarter, self._number) for quarter in quarters)
        found = await self._shard.pipeline([("ZRANGEBYSCORE", key, at, at) for at in scores])
        return chain.from_iterable(found), score_of(stop, 0)


def _is_before(line: Line, score: int) -> bool:
    return score_of(line.quarter, line.number) < score
