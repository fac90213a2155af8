"""The job's history, kept in step with the store. Only what is new is read, or written."""

from typing import Self

from adalloc.core.traffic.sampling import SampleChunk
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.pricing.history import drop_hours, read_hours, write_hour
from adalloc.store.pricing.sample import Position, read_sample_after
from adalloc.store.pricing.traffic import read_hourly_requests
from pricing_job.forecasting.history import History


class StoredHistory:
    def __init__(
        self, ledger: Ledger, size: int, hours: list[tuple[Position, SampleChunk]]
    ) -> None:
        self.history = History(size, (chunk for _, chunk in hours))
        self._ledger = ledger
        self._stored = dict(self.history.hours)
        self._read_up_to = Position()
        self._merged_up_to = {chunk.hour: position for position, chunk in hours}

    @classmethod
    async def load(cls, ledger: Ledger, size: int) -> Self:
        return cls(ledger, size, [each async for each in read_hours(ledger)])

    @property
    def loaded_hours(self) -> list[SampleChunk]:
        """Those that come from a log, and not from the service's own requests."""
        hours = self.history.hours.values()
        return [each for each in hours if self._merged_up_to[each.hour] == Position()]

    async def update(self) -> None:
        ledger, history = self._ledger, self.history
        async for position, chunk in read_sample_after(ledger, self._read_up_to):
            merged_up_to = self._merged_up_to.get(chunk.hour, Position())
            history.add(chunk, is_in_hours=position <= merged_up_to)
            self._read_up_to, self._merged_up_to[chunk.hour] = position, max(position, merged_up_to)
        loaded = {hour.hour: hour.requests for hour in self.loaded_hours}
        history.requests_by_hour = loaded | await read_hourly_requests(ledger)
        history.forget_the_old(ledger.clock())

    async def save(self) -> None:
        hours = self.history.hours
        await drop_hours(self._ledger, self._stored.keys() - hours.keys())
        for hour, chunk in hours.items():
            if chunk is not self._stored.get(hour):
                await write_hour(self._ledger, self._merged_up_to[hour], chunk)
        self._stored = dict(hours)
        self._merged_up_to = {hour: self._merged_up_to[hour] for hour in hours}
