"""Impressions and clicks by creative, as the ads' own notices have reported them."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Sequence
from math import ceil

from adalloc.store.connection.link import Command
from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.rows import CREATIVE_QUARTER, Limit

Counts = dict[str, Counter[str]]  # by creative: its impressions and its clicks

_PAGE = 1000  # far more than the creatives of one campaign in one quarter


async def read_creatives(
    ledger: Ledger, numbers: Sequence[int], since: float, until: float
) -> dict[int, Counts]:
    """For each of these campaigns, over the quarters that start within the period."""
    first, after = (ceil(min(max(at / 900, 0), Limit.QUARTERS)) for at in (since, until))
    counts: dict[int, Counts] = {number: defaultdict(Counter) for number in numbers}
    spans = [(n * Limit.QUARTERS + first, n * Limit.QUARTERS + after) for n in numbers]
    for shard in ledger.shards:
        async for page in pages_of_rows(shard, spans):
            for packed in page:
                row, id = CREATIVE_QUARTER.unpack(packed), packed[CREATIVE_QUARTER.size :].decode()
                own = counts[row.score // Limit.QUARTERS][id]
                own.update(impressions=row.impressions, clicks=row.clicks)
    return counts


async def pages_of_rows(
    shard: Shard, spans: Sequence[tuple[int, int]]
) -> AsyncIterator[list[bytes]]:
    """Each span is a first score and the one after its last. No page ends within a score."""

    def read(first: int, after: int, most: int) -> Command:
        return "ZRANGEBYSCORE", shard.keys.creatives, first, f"({after}", "LIMIT", 0, most

    # Most campaigns have no rows, and one call tells which do.
    probes = await shard.pipeline([read(*span, 1) for span in spans])
    for (first, after), has_rows in zip(spans, probes, strict=True):
        while has_rows and (page := await shard.call(*read(first, after, _PAGE))):
            last = score_of(page[-1])
            whole = [row for row in page if score_of(row) < last] * (len(page) == _PAGE)
            first, has_rows = last + (not whole), len(page) == _PAGE
            yield whole or page


def score_of(packed: bytes) -> int:
    return CREATIVE_QUARTER.unpack(packed).score
