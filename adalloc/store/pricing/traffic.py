"""Request counts by hour, and the traffic curve that the service and the job share."""

from typing import NamedTuple

import msgspec

from adalloc.core.durations import HOUR
from adalloc.core.traffic.curve import LEARNING_HOURS, TrafficCurve
from adalloc.store.ledger.ledger import Ledger, pairs


class SharedCurve(NamedTuple):
    shares: list[float]
    timezone: str = "UTC"
    given: bool = False  # by the operator, in which case nothing is learned

    def at(self, now: float) -> TrafficCurve:
        return TrafficCurve.in_timezone(self.shares, self.timezone, now)


async def read_curve(ledger: Ledger) -> SharedCurve | None:
    packed = await ledger.home.call("GET", ledger.home.keys.curve)
    return msgspec.msgpack.decode(packed, type=SharedCurve) if packed else None


async def write_curve(ledger: Ledger, curve: SharedCurve | None) -> None:
    home = ledger.home
    packed = msgspec.msgpack.encode(curve) if curve else b""
    await ledger.run(home, "set_curve", [home.keys.curve], [packed])


async def read_hourly_requests(ledger: Ledger) -> dict[int, int]:
    """By epoch hour. Hours that are too old to learn from are dropped on the way."""
    home = ledger.home
    stored = pairs(await home.call("HGETALL", home.keys.traffic))
    oldest = ledger.clock() // HOUR - LEARNING_HOURS - 2
    if expired := [hour for hour in stored if int(hour) < oldest]:
        await home.call("HDEL", home.keys.traffic, *expired)
    return {int(hour): int(count) for hour, count in stored.items() if int(hour) >= oldest}
