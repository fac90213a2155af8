"""A new ledger with a past that never happened, for the demo."""

from collections.abc import Sequence

from adalloc.core.campaign import Campaign
from adalloc.core.sampling import DEFAULT_SAMPLE_SIZE, SampleChunk
from adalloc.store.catalog import Catalog
from adalloc.store.editor import Editor
from adalloc.store.ledger import Ledger, StoreOptions
from adalloc.store.rows import PAST_HOUR, PastHour
from adalloc.store.sample import add_to_sample


async def make_up_ledger(
    url: str, campaigns: Sequence[Campaign], delivery: list[PastHour], history: list[SampleChunk]
) -> None:
    """The campaigns are numbered in their order, and were made when the history starts."""
    async with await Ledger.open(StoreOptions(url), lambda: history[0].since, create=True) as then:
        await Editor(Catalog(then)).apply(campaigns)
    async with await Ledger.open(StoreOptions(url)) as ledger:
        catalog = Catalog(ledger)
        await catalog.refresh()
        rows = b"".join(map(PAST_HOUR.pack, delivery))
        await ledger.run(ledger.home, "book", (), [rows], catalog.days(), patience=60)
        await add_to_sample(ledger, history, DEFAULT_SAMPLE_SIZE)
