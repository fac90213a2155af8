"""A campaign or an advertiser as the catalog stores it, with its history."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple, Self

import msgspec

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.fees import Instalment
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from adalloc.core.errors import InputError

_ENCODER = msgspec.json.Encoder(decimal_format="number")
_FAR_FUTURE = 1e12
UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)

# Reports give these as they were in each period.
AMOUNTS = ("budget", "daily_budget", "cpm", "cpc", "fee")

Source = Literal["file", "api", "dashboard"]


class Edit(NamedTuple):
    time: float
    source: Source
    field: str  # or `created`, or `deleted`
    old: Any
    new: Any
    by: str | None = None  # the name of its token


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
    older_budgets: tuple[Edit, ...] = ()  # edits of its `AMOUNTS` that `edits` no longer has
    # Format 3 did not note who paid for delivery. These were its advertisers then, each until when.
    early_advertisers: tuple[tuple[float, str | None], ...] = ()
    instalments: tuple[Instalment, ...] = ()  # of its fee
    unreadable: str | None = None  # why; `party` then only stands in for what is stored

    @property
    def tag(self) -> str:
        """It changes with each edit, and with no charge."""
        return f"{self.edited_in:x}"

    def amount_at(self, field: str, moment: float) -> Decimal | None:
        """One of `AMOUNTS`, as it was just before that moment."""
        later = (
            e for e in (*self.older_budgets, *self.edits) if e.field == field and e.time >= moment
        )
        amount = next((edit.old for edit in later), getattr(self.party, field))
        return None if amount is None else Decimal(amount)

    def early_advertiser_at(self, moment: float) -> str | None:
        return next((id for until, id in self.early_advertisers if moment <= until), None)

    def check_stored_form(self) -> None:
        """Raises InputError unless what would be stored reads back as the same."""
        try:
            is_same = self.from_json(self.to_json().encode()).party == self.party
            cause = None if is_same else "it would read back as something else"
        except (*UNREADABLE, msgspec.EncodeError) as error:
            cause = str(error)
        if cause:
            raise InputError(f"{kind_of(self.party)} {self.party.id!r} cannot be stored: {cause}")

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
        early = fields.get("early_advertisers", _advertisers_over_time(party, fields["edits"]))
        fields["early_advertisers"] = tuple((float(until), id) for until, id in early)
        fields["instalments"] = tuple(
            Instalment(float(since), float(until), *rest)
            for since, until, *rest in fields.get("instalments", ())
        )
        return cls(**fields | parsed | {"origin": PlanOrigin(float(time), *committed)})

    @classmethod
    def stand_in(
        cls, text: bytes, error: Exception, number: int, edited_in: int, terms: Mapping[str, Any]
    ) -> Self:
        """For one that cannot be read. It is paused, and has the fields that can be.

        `terms` are the ledger's, if it has any. They name it even where the text is past reading.
        """
        try:
            stored = dict(json.loads(text, parse_float=Decimal)["campaign"])
        except UNREADABLE:
            stored = {}
        is_advertiser = terms.get("is_advertiser", b'"is_advertiser":true' in text)
        kind: type[Party] = Advertiser if is_advertiser else Campaign
        party = kind.parse({"id": terms.get("id", f"unreadable-{number}")})
        for name, value in [*stored.items(), ("paused", True)]:
            with suppress(InputError):
                party = party.with_changes({name: value})
        cause = str(error) if isinstance(error, InputError) else "its stored form is damaged"
        return cls(number, party, 0.0, PlanOrigin(0.0), 0, edited_in, unreadable=cause)


def _given(party: Party) -> dict[str, Any]:
    fields = party.model_dump(exclude_defaults=True)
    return fields | {name: fields[name].isoformat() for name in ("start", "end") if name in fields}


def _advertisers_over_time(party: Party, edits: tuple[Edit, ...]) -> list[tuple[float, Any]]:
    moves = [(edit.time, edit.old) for edit in edits if edit.field == "advertiser"]
    return [*moves, (_FAR_FUTURE, getattr(party, "advertiser", None))]
