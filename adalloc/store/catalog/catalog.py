"""The campaigns and advertisers that the ledger knows, and a copy that is cheap to keep current."""

import asyncio
from collections import deque
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from adalloc.core.campaigns.parties import Party
from adalloc.core.days import day_at
from adalloc.logs import log
from adalloc.store.catalog.entry import UNREADABLE, Entry
from adalloc.store.catalog.pages import in_pages
from adalloc.store.catalog.stored_terms import read_terms
from adalloc.store.errors import UnreachableError
from adalloc.store.ledger.ledger import Days, Ledger, days_for_scripts

_MAX_ROUNDS = 20


class _Stamp(NamedTuple):
    """What tells one stored form of an entry from another."""

    number: int
    edited_in: int
    size: int


class Catalog:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.version = 0
        self.generation = 0  # counts the readings from scratch
        self.past_versions: deque[int] = deque(maxlen=100)
        self.by_number: dict[int, Entry] = {}
        self.by_key: dict[str, Entry] = {}
        self.fresh: set[int] = set()  # the entries that were read since a reader last cleared this
        self._epoch = 0  # of the home shard
        self._parsed: dict[int, tuple[_Stamp, Entry]] = {}  # by number, the last that was read
        self._timezones: set[str] = set()
        self._reading = asyncio.Lock()

    def live(self) -> Iterator[Entry]:
        entries = (self.by_number[number] for number in range(len(self.by_number)))
        return (entry for entry in entries if not entry.deleted)

    def find(self, kind: type[Party], id: str) -> Entry | None:
        entry = self.by_key.get(kind.key_for(id))
        return entry if entry and type(entry.party) is kind else None

    def days(self, *more_timezones: str) -> Days:
        """Today, in each campaign's time zone."""
        now = self.ledger.clock()
        return days_for_scripts(
            {zone: day_at(now, zone) for zone in {*self._timezones, *more_timezones}}
        )

    async def refresh(self, from_scratch: bool = False) -> None:
        """A failover or a restore can change the past, so after either it reads `from_scratch`."""
        async with self._reading:
            version, epoch, entries = await self._read(0 if from_scratch else self.version)
            if (
                self.version
                and not from_scratch
                and (version < self.version or epoch != self._epoch)
            ):
                from_scratch, (version, epoch, entries) = True, await self._read(0)
            if from_scratch or not self.version:
                self.by_number, self.by_key = {}, {}
                self.generation += from_scratch
                self.past_versions.clear()
            elif version != self.version:
                self.past_versions.append(self.version)
            for entry in entries:
                self.by_number[entry.number] = self.by_key[entry.party.key] = entry
                self._timezones.add(entry.party.timezone)
                self.fresh.add(entry.number)
            self.version, self._epoch = version, epoch

    async def _read(self, since: int) -> tuple[int, int, list[Entry]]:
        """The version, the epoch, and all entries that have been edited since, as of one moment."""
        home = self.ledger.home
        keys = [home.keys.catalog, home.keys.edits]
        for _ in range(_MAX_ROUNDS):
            version, epoch, *listed = await self.ledger.run(home, "list_entries", keys, [since])
            stamps = [_Stamp(*each) for each in listed]
            for page in in_pages(
                (each for each in stamps if not self._has(each)), attrgetter("size")
            ):
                numbers = [stamp.number for stamp in page]
                await self._parse(await self.ledger.run(home, "read_entries", keys, numbers))
            if all(map(self._has, stamps)):  # or else one was edited between the calls
                return version, epoch, [self._parsed[stamp.number][1] for stamp in stamps]
        raise UnreachableError("the campaigns could not be read yet, since they keep changing")

    def _has(self, stamp: _Stamp) -> bool:
        return stamp.number in self._parsed and self._parsed[stamp.number][0] == stamp

    async def _parse(self, page: list[tuple[int, int, bytes]]) -> None:
        """In a thread, so that decisions go on while a large file is taken in."""
        entries = await asyncio.to_thread(lambda: [_entry_or_error(text) for *_, text in page])
        for (number, edited_in, text), entry in zip(page, entries, strict=True):
            if isinstance(entry, Exception):
                [terms] = await read_terms(self.ledger.home, [number]) or [{}]
                entry = Entry.stand_in(text, entry, number, edited_in, terms)
                log.error("a campaign cannot be read", id=entry.party.id, cause=entry.unreadable)
            self._parsed[number] = _Stamp(number, edited_in, len(text)), entry


def _entry_or_error(text: bytes) -> Entry | Exception:
    try:
        return Entry.from_json(text)
    except UNREADABLE as error:
        return error
