"""The sample of requests: a stream of small chunks, bounded in number and size."""

import asyncio
from collections.abc import AsyncIterator
from typing import NamedTuple

import msgspec
import numpy as np

from adalloc.core.durations import HOUR
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.traffic.sampling import KEPT_SECONDS, SampleChunk
from adalloc.store.connection.link import Command
from adalloc.store.ledger.ledger import Ledger

CHUNK_IMPRESSIONS = 50
CHUNK_BIDS = 12_500
BYTES_OF_A_BID = 12

# Seven digits are plenty for prices, and take half the memory.
_COLUMNS = {
    "offsets": ("<i4", np.int64),
    "campaign": ("<i4", np.int32),
    "value": ("<f4", np.int64),
    "cost": ("<f4", np.int64),
    "user": ("<i8", np.int64),
    "time": ("<f8", np.float64),
    "floor": ("<f4", np.int64),
}
_CHUNKS_IN_A_READ = 2


class Position(NamedTuple):
    """Of a chunk in the stream."""

    milliseconds: int = 0
    sequence: int = 0


async def add_to_sample(ledger: Ledger, chunks: list[SampleChunk], size: int) -> None:
    keys = ledger.home.keys
    most = -(-size // CHUNK_IMPRESSIONS)
    commands: list[Command] = [
        *(("XADD", keys.sample, "MAXLEN", most, "*", "chunk", pack_chunk(c)) for c in chunks),
        ("XTRIM", keys.sample, "MINID", max(int((ledger.clock() - KEPT_SECONDS) * 1000), 0)),
        ("EXPIRE", keys.sample, KEPT_SECONDS),
        *(("HINCRBY", keys.traffic, chunk.hour, chunk.requests) for chunk in chunks),
    ]
    await asyncio.sleep(0)  # packing and sending together would keep a decision waiting
    await ledger.home.pipeline(commands)


async def read_sample(ledger: Ledger) -> AsyncIterator[SampleChunk]:
    """Newest first, in reads short enough not to hold up decisions."""
    async for _, chunk in _read(ledger, "XREVRANGE", b"+", b"-"):
        yield chunk


async def read_sample_after(
    ledger: Ledger, position: Position
) -> AsyncIterator[tuple[Position, SampleChunk]]:
    """Oldest first, up to the chunk that is the newest now."""
    home = ledger.home
    for newest, _ in await home.call("XREVRANGE", home.keys.sample, "+", "-", "COUNT", 1):
        async for each in _read(ledger, "XRANGE", b"(%d-%d" % position, newest):
            yield each


def pack_chunk(chunk: SampleChunk) -> bytes:
    columns: dict[str, object] = {
        name: getattr(chunk.impressions, name).astype(stored).tobytes()
        for name, (stored, _) in _COLUMNS.items()
    }
    columns |= {"bids": chunk.bids.astype("<f4").tobytes(), "hour": chunk.hour}
    if chunk.impressions.attributes is not None:
        columns["attributes"] = chunk.impressions.attributes.tolist()
    if chunk.impressions.page is not None:
        columns["page"] = chunk.impressions.page.astype("<i8").tobytes()
    return msgspec.msgpack.encode([chunk.since, chunk.until, chunk.requests, columns])


def unpack_chunk(packed: bytes) -> SampleChunk:
    since, until, requests, columns = msgspec.msgpack.decode(packed)
    impressions = Impressions(
        **{
            name: np.frombuffer(columns[name], stored).astype(wanted)
            for name, (stored, wanted) in _COLUMNS.items()
        },
        attributes=as_texts(columns["attributes"]) if "attributes" in columns else None,
        page=np.frombuffer(columns["page"], "<i8").astype(np.int64) if "page" in columns else None,
    )
    if "bids" in columns:
        bids = np.frombuffer(columns["bids"], "<f4").astype(np.float64)
    else:  # release 1.0 did not count them
        bids = np.bincount(impressions.campaign) * (requests / max(len(impressions), 1))
    hour = columns.get("hour", int(until // HOUR))
    return SampleChunk(since, until, requests, impressions, bids, hour)


async def _read(
    ledger: Ledger, command: str, start: bytes, stop: bytes
) -> AsyncIterator[tuple[Position, SampleChunk]]:
    home = ledger.home
    while page := await home.call(
        command, home.keys.sample, start, stop, "COUNT", _CHUNKS_IN_A_READ
    ):
        for name, (_, packed) in page:
            yield Position(*map(int, name.split(b"-"))), unpack_chunk(packed)
        start = b"(" + page[-1][0]
