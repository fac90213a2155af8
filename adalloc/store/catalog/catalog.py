"""The campaigns and advertisers that the ledger knows, and a copy that is cheap to keep current."""

import asyncio
import json
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple, Self

import msgspec

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.days import day_at
from adalloc.store.ledger.ledger import Days, Ledger, days_for_scripts

_ENCODER = msgspec.json.Encoder(decimal_format="number")
_ENTRIES_BETWEEN_PAUSES = 4


Source = Literal["file", "api", "dashboard"]


class Edit(NamedTuple):
    time: float
    source: Source
    field: str  # or `created`, or `deleted`
    old: Any
    new: Any


@dataclass(frozen=True)
class Entry:
    number: int  # for life: a campaign that is deleted and made again keeps it, and its spend
    party: Party  # stored as `campaign`
    created_at: float
    origin: PlanOrigin
    created_in: int  # catalog versions
    edited_in: int
    deleted: bool = False
    filed: Party | None = None  # as the file of `serve --campaigns` last had it
    edits: tuple[Edit, ...] = ()  # the latest, oldest first
    targeted_at: float = 0.0  # when its audience last changed; zero for never
    older_budgets: tuple[Edit, ...] = ()  # edits of its budgets that `edits` no longer has

    def budget_at(self, field: str, moment: float) -> Decimal | None:
        """`budget` or `daily_budget`, as it was just before that moment."""
        later = (
            e for e in (*self.older_budgets, *self.edits) if e.field == field and e.time >= moment
        )
        amount = next((edit.old for edit in later), getattr(self.party, field))
        return None if amount is None else Decimal(amount)

    def to_json(self) -> str:
        fields = {
            "campaign" if name == "party" else name: each for name, each in vars(self).items()
        }
        fields |= {"campaign": _given(self.party), "filed": self.filed and _given(self.filed)}
        if isinstance(self.party, Advertiser):
            fields["is_advertiser"] = True
        return _ENCODER.encode(fields).decode()

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        fields = json.loads(text, parse_float=Decimal)
        time, *committed = fields["origin"]
        kind: type[Party] = Advertiser if fields.pop("is_advertiser", False) else Campaign
        given = fields.pop("campaign")
        party = kind.parse(given)
        filed = fields["filed"] and (
            party if fields["filed"] == given else kind.parse(fields["filed"])
        )
        parsed = {"party": party, "filed": filed, "created_at": float(fields["created_at"])}
        fields["targeted_at"] = float(fields.get("targeted_at", 0))
        for name in ("edits", "older_budgets"):
            fields[name] = tuple(Edit(float(at), *rest) for at, *rest in fields.get(name, ()))
        return cls(**fields | parsed | {"origin": PlanOrigin(float(time), *committed)})


def _given(party: Party) -> dict[str, Any]:
    fields = party.model_dump(exclude_defaults=True)
    return fields | {name: fields[name].isoformat() for name in ("start", "end") if name in fields}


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
        self._parsed: dict[bytes, Entry] = {}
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
            version, epoch, texts = await self._read(0 if from_scratch else self.version)
            if (
                self.version
                and not from_scratch
                and (version < self.version or epoch != self._epoch)
            ):
                from_scratch, (version, epoch, texts) = True, await self._read(0)
            entries = []
            await asyncio.sleep(0)
            for text in texts:
                entries.append(self._parsed.get(text) or Entry.from_json(text))
                if len(entries) % _ENTRIES_BETWEEN_PAUSES == 1:
                    await asyncio.sleep(0)  # decisions go on while a large file is taken in
            if from_scratch or not self.version:
                self.by_number, self.by_key = {}, {}
                self.generation += from_scratch
                self.past_versions.clear()
                self._parsed = dict(zip(texts, entries, strict=True))
            elif version != self.version:
                self.past_versions.append(self.version)
            for entry in entries:
                self.by_number[entry.number] = self.by_key[entry.party.key] = entry
                self._timezones.add(entry.party.timezone)
                self.fresh.add(entry.number)
            self.version, self._epoch = version, epoch

    async def _read(self, since: int) -> tuple[int, int, list[bytes]]:
        home = self.ledger.home
        keys = [home.keys.catalog, home.keys.edits]
        version, epoch, *texts = await self.ledger.run(home, "read_catalog", keys, [since])
        return version, epoch, texts
