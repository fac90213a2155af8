"""Each campaign's money, on each shard and over all."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from adalloc.core.durations import HOUR
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.store.errors import StoreError
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.rows import ACCOUNT
from adalloc.store.rows import Account as Account


class Balance(NamedTuple):
    """A campaign over all shards."""

    accounts: tuple[Account, ...] = ()

    def total(self, field: str) -> int:
        return sum(getattr(account, field) for account in self.accounts)

    @property
    def committed(self) -> int:
        return self.total("spent") + self.total("held")

    @property
    def delivered_at(self) -> float:
        """When it last delivered, to the quarter of an hour."""
        return HOUR * max((account.quarter for account in self.accounts), default=0.0)

    def committed_on(self, day: int) -> int:
        return sum(account.day_committed for account in self.accounts if account.day >= day)


def to_parts(nanos: int) -> tuple[int, int]:
    return divmod(nanos, NANOS_PER_UNIT)


def from_parts(parts: Iterable[float]) -> list[int]:
    """Amounts from a flat run of (units, nanos)."""
    each = iter(parts)
    return [
        int(units) * NANOS_PER_UNIT + int(nanos) for units, nanos in zip(each, each, strict=True)
    ]


def unpack_accounts(packed: bytes) -> Iterator[Account]:
    return ACCOUNT.unpack_all(packed)


async def read_balances(
    ledger: Ledger, numbers: Collection[int] = (), partial: bool = False
) -> defaultdict[int, Balance]:
    """Of the campaigns given, or of all. `partial` leaves out shards that fail, unless all do."""
    reads = (ledger.run(shard, "read_accounts", (), list(numbers)) for shard in ledger.shards)
    replies = await asyncio.gather(*reads, return_exceptions=True)
    failures = [reply for reply in replies if isinstance(reply, BaseException)]
    for failure in failures:
        if not partial or len(failures) == len(replies) or not isinstance(failure, StoreError):
            raise failure
    balances: defaultdict[int, Balance] = defaultdict(Balance)
    for packed in (reply for reply in replies if isinstance(reply, bytes)):
        for account in unpack_accounts(packed):
            balances[account.number] = Balance((*balances[account.number].accounts, account))
    return balances
