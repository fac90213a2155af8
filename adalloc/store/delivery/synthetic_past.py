"""A new ledger with synthetic past delivery and traffic, for the demo."""

from collections.abc import Sequence

from adalloc.core.campaigns.parties import Party
from adalloc.core.traffic.sampling import DEFAULT_SAMPLE_SIZE, SampleChunk
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.editor import Editor
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from adalloc.store.pricing.sample import add_to_sample
from adalloc.store.rows import PAST_QUARTER, PastQuarter


async def create_with_past(
    url: str, campaigns: Sequence[Party], delivery: list[PastQuarter], history: list[SampleChunk]
) -> None:
    """The campaigns are numbered in their order, and were made when the history starts."""
    async with await Ledger.open(StoreOptions(url), lambda: history[0].since, create=True) as then:
        await Editor(Catalog(then)).apply(campaigns)
    async with await Ledger.open(StoreOptions(url)) as ledger:
        catalog = Catalog(ledger)
        await catalog.refresh()
        rows = b"".join(map(PAST_QUARTER.pack, delivery))
        await ledger.run(ledger.home, "book", (), [rows], catalog.days(), patience=60)
        await add_to_sample(ledger, history, DEFAULT_SAMPLE_SIZE)
