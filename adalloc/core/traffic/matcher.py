"""From a request's attributes to the bids of the campaigns that target it.

The service, the pricing job and the replay all match through this. `postings.py` has the index.
"""

from collections.abc import Iterator, Mapping
from copy import copy, deepcopy
from dataclasses import replace
from heapq import heappop, heappush
from typing import NamedTuple, Self

import numpy as np

from adalloc.core.arrays import Bools, Integers, Records, Texts, grown
from adalloc.core.campaigns.attributes import BEFORE_VALUE, HIDDEN, name_key
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.conditions import NEEDS_CREATIVE, OF_OPENRTB, conditions_of, lacks
from adalloc.core.campaigns.parties import Party
from adalloc.core.campaigns.targeting import Test
from adalloc.core.compiled import kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic import postings
from adalloc.core.traffic.impressions import Impressions, as_texts, end_to_end
from adalloc.core.traffic.postings import (
    CELL,
    EXACT,
    NOBODY,
    POSTING,
    PREFIX,
    RANGE,
    Index,
    has,
    matching,
    members,
    passing,
)

_IMPRESSIONS_AT_ONCE = 1000


class _Clause(NamedTuple):
    place: int
    tests: list[tuple[int, str]]  # each one's cell, and the name of its attribute


class Matcher:
    """An edit changes only the postings of its own campaign."""

    def __init__(self) -> None:
        self.rates = np.zeros((0, 2), np.int64)  # by campaign: its value and its cost
        self._slots, self._postings, self._count = np.full(1, -1), np.zeros(0, POSTING), 0
        self._cells = np.zeros(0, CELL)
        self._owners, self._in_use = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._untargeted, self._with_creatives = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._cell_of: dict[tuple[int, bytes, int], int] = {}
        self._audiences: dict[int, object] = {}
        self._clauses: dict[int, list[_Clause]] = {}
        self._free: list[int] = []  # places for clauses
        self._add(NOBODY, [lacks(NEEDS_CREATIVE)])

    @property
    def index(self) -> Index:
        return (
            self._slots,
            self._postings,
            self._cells,
            self._owners,
            self._in_use,
            self._untargeted,
            self._with_creatives,
        )

    def __deepcopy__(self, _: object) -> Self:
        """The targeting is shared, since it never changes and may have millions of values."""
        twin = copy(self)
        vars(twin).update(
            {name: copy(own) for name, own in vars(self).items() if name != "_postings"}
        )
        twin._postings = np.zeros(len(self._postings), POSTING)
        _as_words(twin._postings)[: self._count] = _as_words(self._postings)[: self._count]
        return twin

    def has_audiences_of(self, parties: Mapping[int, Party]) -> bool:
        campaigns = ((n, each) for n, each in parties.items() if isinstance(each, Campaign))
        return all(each.audience[1:] == self._audiences.get(n) for n, each in campaigns)

    def with_parties(self, parties: Mapping[int, Party]) -> Self:
        """As `define`, but on a copy. Another thread may thus go on matching through this one."""
        twin = copy(self) if self.has_audiences_of(parties) else deepcopy(self)
        twin.rates = self.rates.copy()
        twin.define(parties)
        return twin

    def define(self, parties: Mapping[int, Party]) -> None:
        size = max(max(parties, default=-1) + 1, len(self.rates))
        self.rates = grown(self.rates, size)
        self._untargeted = grown(self._untargeted, size // 64 + 1)
        self._with_creatives = grown(self._with_creatives, size // 64 + 1)
        changed = {}
        for number, party in parties.items():
            if isinstance(party, Campaign):
                rate = party.rate_nanos
                self.rates[number] = rate, NANOS_PER_UNIT if party.unit == "impressions" else rate
                if (audience := party.audience[1:]) != self._audiences.get(number):
                    self._audiences[number], changed[number] = audience, conditions_of(party)
                    _set(self._untargeted, number, not changed[number])
                    _set(self._with_creatives, number, bool(party.creatives))
        if old := [clause for number in changed for clause in self._clauses.pop(number, ())]:
            for clause in old:
                _set(self._in_use, clause.place, False)
                heappush(self._free, clause.place)
            postings.keep_only(self._in_use, self._postings[: self._count], self._cells)
        for number, clauses in changed.items():
            if clauses:
                self._clauses[number] = [self._add(number, each) for each in clauses]
        if len(changed) > len(self._clauses) / 2 > 1:
            self._rebuild(0)

    def with_rates(self, requests: Impressions) -> Impressions:
        """The bids that the service would make of these requests."""
        if requests.attributes is None:
            return requests
        firsts = range(0, len(requests), _IMPRESSIONS_AT_ONCE)
        parts = [requests.slice(first, first + _IMPRESSIONS_AT_ONCE) for first in firsts]
        return Impressions.join([self._with_rates(part) for part in parts])

    def obstacles(self, texts: Texts) -> dict[int, str | None]:
        """The campaigns that target none of these requests. Each has the name of an attribute whose
        condition never holds, or None where all do, but never together."""
        matched, passed = _ever_passing(self.index, *end_to_end(texts))
        matching, passes = set(members(matched).tolist()), passed.tolist()
        obstacles = {}
        for number in self._clauses.keys() - matching:
            failed = (
                [name for cell, name in tests if not passes[cell] >> place % 64 & 1]
                for place, tests in self._clauses[number]
            )
            fewest = min(failed, key=len)
            obstacles[number] = fewest[0] if fewest else None
        if not passes[0] & 1:
            lacking = self._audiences.keys() - members(self._with_creatives).tolist()
            obstacles |= dict.fromkeys(lacking, NEEDS_CREATIVE)
        return obstacles

    def targets(self, number: int, texts: Texts) -> Bools:
        """Which of these requests a campaign would target, if it had creatives for all."""
        index = *self.index[:-1], np.full_like(self._with_creatives, -1)
        return _targeted_by(index, number, *end_to_end(texts))

    def names_of(self, number: int) -> set[bytes]:
        """The attributes that a campaign's targeting asks about."""
        names = {name for each in self._clauses.get(number, ()) for _, name in each.tests}
        return {name_key(name) for name in names if not name.startswith(OF_OPENRTB)}

    def _with_rates(self, requests: Impressions) -> Impressions:
        posted = np.column_stack(
            [requests.campaign, requests.value, requests.cost, requests.filled("unshown")]
        )
        offsets, bids = _with_rates(
            self.index, self.rates, *end_to_end(requests.texts), requests.offsets, posted
        )
        campaign, value, cost = bids[:, 0].astype(np.int32), bids[:, 1].copy(), bids[:, 2].copy()
        unshown = None
        if requests.unseen is not None:
            unshown = (bids[:, 3] > 0) | np.repeat(requests.unseen, np.diff(offsets))
        return replace(
            requests, offsets=offsets, campaign=campaign, value=value, cost=cost, unshown=unshown
        )

    def _add(self, number: int, tests: list[Test]) -> _Clause:
        place = heappop(self._free) if self._free else len(self._owners)
        self._owners = grown(self._owners, max(len(self._owners), place + 1))
        self._in_use = grown(self._in_use, len(self._owners) // 64 + 1)
        self._owners[place] = number
        _set(self._in_use, place, True)
        clause, bit = _Clause(place, []), _bit(place)
        texts: list[bytes] = []
        rows: list[tuple[object, ...]] = []
        names = [name_key(test.name) for test in tests]
        for at, (name, test) in enumerate(zip(names, tests, strict=True)):
            cell = self._cell(place // 64, name, rank=names[:at].count(name))
            self._cells[cell]["refuses" if test.refuses else "wants"] |= bit
            clause.tests.append((cell, test.name))
            for kind, value, low, high in _keys(test):
                texts.append(name + BEFORE_VALUE + value)
                rows.append((kind, bit, cell, -1, low, high))
            if test.prefixes:
                # A request tries prefixes only where the empty one is found. This cell has no test.
                texts.append(name + BEFORE_VALUE)
                rows.append((PREFIX, bit, self._cell(place // 64, name, -1), -1, 0, 0))
        new = np.array(rows, POSTING)
        postings.set_keys(new, *end_to_end(as_texts(texts)))
        if self._count + len(new) > len(self._postings):
            self._rebuild(len(new))
        self._count = postings.add(self._slots, self._postings, self._count, new)
        return clause

    def _cell(self, word: int, name: bytes, rank: int) -> int:
        cell = self._cell_of.setdefault((word, name, rank), len(self._cell_of))
        self._cells = grown(self._cells, len(self._cell_of))
        self._cells[cell]["word"] = word
        return cell

    def _rebuild(self, more: int) -> None:
        """Unused postings are dropped, and those of one key are put side by side in memory."""
        live = np.flatnonzero(self._postings["bits"][: self._count])
        live = _as_words(self._postings).take(live[np.argsort(self._postings["key"][live])], axis=0)
        size = 1 << (2 * (len(live) + more)).bit_length()
        self._slots, self._postings = np.full(size, -1), np.zeros(size, POSTING)
        self._count = postings.add(self._slots, self._postings, 0, live.ravel().view(POSTING))


def _as_words(rows: Records) -> Integers:
    """NumPy lets other threads run while it copies plain numbers, but not for records."""
    return rows.view(np.int64).reshape(len(rows), POSTING.itemsize // 8)


def _keys(test: Test) -> Iterator[tuple[int, bytes, float, float]]:
    yield from ((EXACT, value, 0, 0) for value in test.exact)
    yield from ((PREFIX, value, 0, 0) for value in test.prefixes)
    if test.bounds:
        yield RANGE, b"", *test.bounds
    if not test.refuses:
        yield EXACT, HIDDEN, 0, 0


def _bit(place: int) -> np.int64:
    return np.int64(1) << np.int64(place % 64)


def _set(bits: Integers, place: int, is_set: bool) -> None:
    word = bits[place // 64]
    bits[place // 64] = word | _bit(place) if is_set else word & ~_bit(place)


@kernel
def _with_rates(
    index: Index, rates: Integers, text: bytes, ends: Integers, offsets: Integers, posted: Integers
) -> tuple[Integers, Integers]:
    """Bids are rows of campaign, value, cost and `unshown`. Posted ones go before stored rates."""
    bids = np.empty((len(posted) + (len(ends) - 1) * len(rates), 4), np.int64)
    new_offsets, count = np.zeros(len(ends), np.int64), 0
    for request in range(len(ends) - 1):
        has_attributes = ends[request] < ends[request + 1]
        targeted = matching(index, text, ends[request], ends[request + 1])
        for bid in posted[offsets[request] : offsets[request + 1]]:
            is_targeted = has(targeted, bid[0])
            if bid[1] > 0 and (is_targeted or not has_attributes):
                for column, amount in enumerate(bid):
                    bids[count, column] = amount
                count += 1
            if is_targeted:
                targeted[bid[0] >> 6] ^= 1 << (bid[0] & 63)
        for number in members(targeted):
            if has_attributes and rates[number, 0] > 0:
                bid, count = bids[count], count + 1
                bid[0], bid[1], bid[2], bid[3] = number, rates[number, 0], rates[number, 1], 0
        new_offsets[request + 1] = count
    return new_offsets, bids[:count]


@kernel
def _ever_passing(index: Index, text: bytes, ends: Integers) -> tuple[Integers, Integers]:
    """The campaigns that some request matches, and each cell's tests that some request passes."""
    matched, passed = np.zeros_like(index[5]), np.zeros(len(index[2]), np.int64)
    for request in range(len(ends) - 1):
        matched |= matching(index, text, ends[request], ends[request + 1])
        passed |= passing(index, text, ends[request], ends[request + 1])
    return matched, passed


@kernel
def _targeted_by(index: Index, number: int, text: bytes, ends: Integers) -> Bools:
    targeted = np.zeros(len(ends) - 1, np.bool_)
    for request in range(len(targeted)):
        start, stop = ends[request], ends[request + 1]
        targeted[request] = start < stop and has(matching(index, text, start, stop), number)
    return targeted
