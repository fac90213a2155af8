"""The sample of requests: a stream of small chunks, bounded in number and size."""

from collections.abc import AsyncIterator, Mapping

import msgspec
import numpy as np

from adalloc.core.durations import DAY
from adalloc.core.impressions import Impressions
from adalloc.core.sampling import SampleChunk
from adalloc.store.ledger import Ledger
from adalloc.store.link import Command

CHUNK_IMPRESSIONS = 50
CHUNK_BIDS = 12_500
KEPT_SECONDS = 2 * DAY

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


async def add_to_sample(
    ledger: Ledger, chunks: list[SampleChunk], requests_by_hour: Mapping[int, int], size: int
) -> None:
    keys = ledger.home.keys
    most = -(-size // CHUNK_IMPRESSIONS)
    commands: list[Command] = [
        *(("XADD", keys.sample, "MAXLEN", most, "*", "chunk", _pack(chunk)) for chunk in chunks),
        ("XTRIM", keys.sample, "MINID", max(int((ledger.clock() - KEPT_SECONDS) * 1000), 0)),
        ("EXPIRE", keys.sample, KEPT_SECONDS),
        *(("HINCRBY", keys.traffic, hour, count) for hour, count in requests_by_hour.items()),
    ]
    await ledger.home.pipeline(commands)


async def read_sample(ledger: Ledger) -> AsyncIterator[SampleChunk]:
    """Newest first, in reads short enough not to hold up decisions."""
    home, before = ledger.home, b"+"
    while page := await home.call(
        "XREVRANGE", home.keys.sample, before, "-", "COUNT", _CHUNKS_IN_A_READ
    ):
        for _, (_, packed) in page:
            yield _unpack(packed)
        before = b"(" + page[-1][0]


def _pack(chunk: SampleChunk) -> bytes:
    columns = {
        name: getattr(chunk.impressions, name).astype(stored).tobytes()
        for name, (stored, _) in _COLUMNS.items()
    }
    return msgspec.msgpack.encode([chunk.since, chunk.until, chunk.requests, columns])


def _unpack(packed: bytes) -> SampleChunk:
    since, until, requests, columns = msgspec.msgpack.decode(packed)
    arrays = {
        name: np.frombuffer(columns[name], stored).astype(wanted)
        for name, (stored, wanted) in _COLUMNS.items()
    }
    return SampleChunk(since, until, requests, Impressions(**arrays))
