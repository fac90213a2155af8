"""The pricing job's memory of past hours. It names no user, and so may outlast the sample."""

from collections.abc import AsyncIterator, Collection

import msgspec

from adalloc.core.traffic.sampling import SampleChunk
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.pricing.sample import Position, pack_chunk, unpack_chunk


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


async def drop_hours(ledger: Ledger, hours: Collection[int]) -> None:
    if hours:
        await ledger.home.call("HDEL", ledger.home.keys.history, *hours)
