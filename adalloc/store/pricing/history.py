"""The pricing job's memory of past hours. It names no user, and so may outlast the sample."""

from collections.abc import AsyncIterator, Collection, Sequence

import msgspec

from adalloc.core.traffic.sampling import SampleChunk
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.pricing.sample import Position, pack_chunk, unpack_chunk
from adalloc.store.pricing.traffic import read_hourly_requests


async def read_hours(ledger: Ledger) -> AsyncIterator[tuple[Position, SampleChunk]]:
    """Each hour, with the last chunk of the sample that has gone into it."""
    home = ledger.home
    for hour in await home.call("HKEYS", home.keys.history):
        if packed := await home.call("HGET", home.keys.history, hour):
            position, chunk = msgspec.msgpack.decode(packed, type=tuple[Position, bytes])
            yield position, unpack_chunk(chunk)


async def write_hour(ledger: Ledger, position: Position, hour: SampleChunk) -> None:
    packed = msgspec.msgpack.encode((position, pack_chunk(hour)))
    await ledger.home.call("HSET", ledger.home.keys.history, hour.hour, packed)


async def add_past_hours(ledger: Ledger, hours: Sequence[SampleChunk]) -> list[SampleChunk]:
    """A log's, oldest first. They replace those of an earlier log, but never a live one.

    Returns those that were written. They have no position, since no chunk has gone into them.
    """
    stored = {hour.hour: (position, hour.requests) async for position, hour in read_hours(ledger)}
    live, added = await read_hourly_requests(ledger), []
    for hour in hours:
        position, requests = stored.get(hour.hour, (Position(), 0))
        # A log may have only a part of its first hour, and of its last.
        is_part = (hour is hours[0] or hour is hours[-1]) and hour.requests < requests
        if hour.hour not in live and position == Position() and not is_part:
            await write_hour(ledger, Position(), hour)
            added.append(hour)
    return added


async def drop_hours(ledger: Ledger, hours: Collection[int]) -> None:
    if hours:
        await ledger.home.call("HDEL", ledger.home.keys.history, *hours)
