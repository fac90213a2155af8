"""One shard's charges whose answers were never sent, and which therefore must not stand."""

import asyncio
from collections.abc import Iterable

from adalloc.logs import log
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import StoreError
from adalloc.store.ledger.charges import Charge, give_back
from service.decision.events import Events
from service.metrics import Metrics
from service.state.mirror import Mirror

_IN_A_CALL = 128
_DRAIN_SECONDS = 2


class Refunds:
    def __init__(
        self, mirror: Mirror, shard: Shard, metrics: Metrics, events: Events | None
    ) -> None:
        self._mirror = mirror
        self._shard = shard
        self._metrics = metrics
        self._events = events
        self._due: list[tuple[float, Charge]] = []  # each with the time at which it was added

    def add(self, charges: Iterable[Charge]) -> None:
        now = self._mirror.ledger.clock()
        self._due += [(now, charge) for charge in charges]

    async def give_back(self) -> None:
        ledger = self._mirror.ledger
        while self._due:
            taken, self._due = self._due[:_IN_A_CALL], self._due[_IN_A_CALL:]
            charges = [each for _, each in taken]
            try:
                refunds = await give_back(ledger, self._shard, charges, self._mirror.days)
            except BaseException:
                self._due += taken
                raise
            for charge, refund in zip(charges, refunds, strict=True):
                if self._events and refund:
                    self._events.refunded(self._shard.index, charge, refund)
            # Past the retry window the ledger no longer knows whether the charge was made.
            oldest = ledger.clock() - ledger.options.retry_seconds
            in_time = sum(added_at > oldest for added_at, _ in taken)
            self._metrics.add("charges_given_back", in_time)
            self._report_in_doubt(len(taken) - in_time)

    async def drain(self) -> None:
        try:
            await asyncio.wait_for(self.give_back(), _DRAIN_SECONDS)
        except (StoreError, TimeoutError):
            self._report_in_doubt(len(self._due))

    def _report_in_doubt(self, count: int) -> None:
        if count:
            self._metrics.add("charges_in_doubt", count)
            log.error("charges may stand whose answers were not sent", count=count)
