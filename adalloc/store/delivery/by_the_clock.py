"""What a report shows where the ledger may have nothing: fees, and campaigns that stood idle."""

from collections import deque
from collections.abc import Iterator

from adalloc.core.campaigns.campaign import Campaign
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.delivery.quarters import Totals
from adalloc.store.delivery.query import Query
from adalloc.store.delivery.rows import Part, Tally


class ByTheClock:
    def __init__(self, catalog: Catalog, query: Query, only: Entry | None) -> None:
        entries = [only] if only else list(catalog.by_number.values())
        since, until = query.period[0], min(query.period[1], catalog.ledger.clock())
        self._query, self._until = query, until
        self._instalments = [
            (entry.number, each)
            for entry in entries
            for each in entry.instalments
            if query.by != "creative" and query.advertiser in (None, each.advertiser)
        ]
        shows_idle = query.include_idle and query.by not in ("hour", "creative")
        self._flights = [
            (max(c.starts_at, each.created_at), c.ends_at, each.number, c.advertiser)
            for each in entries
            if shows_idle
            and not each.deleted
            and isinstance(c := each.party, Campaign)
            and query.advertiser in (None, c.advertiser)
        ]
        spans = [(start, end) for start, end, *_ in self._flights]
        spans += [(each.since, each.until + 1e-3) for _, each in self._instalments]
        start = max(min((start for start, _ in spans), default=0.0), since)
        end = min(max((end for _, end in spans), default=0.0), until + 1e-3, query.period[1])
        self._labels = deque[str]()
        while start < end:
            self._labels.append(query.label(int(start)))
            start = query.span_of(self._labels[-1])[1]

    def labels_before(self, label: str | None) -> Iterator[str]:
        """Those that have had no rows yet. None is after them all."""
        start = self._query.span_of(label)[0] if label is not None else float("inf")
        while self._labels and self._query.span_of(self._labels[0])[0] <= start:
            if (earlier := self._labels.popleft()) != label:
                yield earlier

    def add_to(self, tally: Tally, label: str) -> Tally:
        since, end = self._query.span_of(label)
        since, until = max(since, self._query.period[0]), min(end, self._until)
        for number, each in self._instalments:
            if fee := each.earned_before(max(until, since)) - each.earned_before(since):
                tally.add(number, Part(each.advertiser), Totals(revenue=fee, fee=fee))
        for first, last, number, advertiser in self._flights:
            is_in_flight = max(first, since) < min(last, end, self._query.period[1], until + 1e-3)
            if is_in_flight and number not in tally:
                tally.add(number, Part(advertiser), Totals())
        return tally
