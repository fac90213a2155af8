"""A report's rows of zeros, for campaigns that were in flight and delivered nothing."""

from collections import deque
from collections.abc import Iterator

from adalloc.core.campaigns.campaign import Campaign
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.query import Query


class Idle:
    def __init__(self, catalog: Catalog, query: Query, only: Entry | None) -> None:
        entries = catalog.live() if query.include_idle and query.by in ("day", "total") else []
        since, until = query.period[0], min(query.period[1], catalog.ledger.clock() + 1e-3)
        flights = {
            each.number: (max(c.starts_at, each.created_at, since), min(c.ends_at, until))
            for each in entries
            if isinstance(c := each.party, Campaign)
            and (only or each).number == each.number
            and query.advertiser in (None, c.advertiser)
        }
        self._flights = {n: (start, end) for n, (start, end) in flights.items() if start < end}
        self._query, self._labels = query, deque[str]()
        start = min((start for start, _ in self._flights.values()), default=0.0)
        end = max((end for _, end in self._flights.values()), default=0.0)
        while start < end:
            self._labels.append(query.label(int(start)))
            start = query.span_of(self._labels[-1])[1]

    def labels_before(self, label: str | None) -> Iterator[str]:
        """Those that have had no rows yet. None is after them all."""
        while self._labels and (label is None or self._labels[0] <= label):
            if (earlier := self._labels.popleft()) != label:
                yield earlier

    def running(self, label: str) -> set[int]:
        since, until = self._query.span_of(label)
        return {n for n, (start, end) in self._flights.items() if start < until and since < end}
