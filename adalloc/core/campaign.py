"""A campaign as its owner defines it."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from math import inf
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictStr,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from adalloc.core.days import check_timezone
from adalloc.core.durations import WEEK
from adalloc.core.errors import InputError, describe_unknown
from adalloc.core.frequency import MAX_CAPS, FrequencyCap, parse_cap
from adalloc.core.money import MAX_UNITS, UNLIMITED, to_nanos, to_units
from adalloc.core.opening_hours import MAX_ENTRIES, open_times, parse_entry
from adalloc.core.validation import refuse_unknown, validate

MAX_ID_LENGTH = 256
MAX_NAME_LENGTH = 1000
MAX_CATEGORIES = 32

_LAST_DAY = date(9999, 12, 30)  # a later one overflows once a day or an offset is added
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]")


def _check_id(text: str) -> str:
    if _CONTROL_CHARACTER.search(text):
        raise InputError("must not hold control characters")
    if text != text.strip():
        raise InputError("must not start or end with a space")
    return text


def _check_cap(text: str) -> str:
    parse_cap(text)
    return text


def _check_hours(text: str) -> str:
    parse_entry(text)
    return text


def _check_label(text: str) -> str:
    if ";" in text:
        raise InputError("must not hold a semicolon")
    return text


def _check_number(given: object) -> object:
    if isinstance(given, bool | str):
        raise InputError(f"must be a number, not {repr(given)[:40]}")
    return given


Id = Annotated[StrictStr, Field(min_length=1, max_length=MAX_ID_LENGTH), AfterValidator(_check_id)]
Amount = Annotated[
    Decimal,
    BeforeValidator(lambda amount: to_units(to_nanos(amount))),
    WithJsonSchema({"type": "number", "minimum": 0, "maximum": MAX_UNITS}),
]
Moment = Annotated[datetime, WithJsonSchema({"type": "string", "description": "ISO 8601"})]
CapText = Annotated[StrictStr, AfterValidator(_check_cap)]
HoursText = Annotated[StrictStr, AfterValidator(_check_hours)]
Label = Annotated[Id, AfterValidator(_check_label)]
Priority = Annotated[int, Field(ge=0, le=9), BeforeValidator(_check_number)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_check_number)]
Weight = Annotated[float, Field(gt=0, le=1e9), BeforeValidator(_check_number)]


class Campaign(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    id: Id
    name: StrictStr = Field("", max_length=MAX_NAME_LENGTH, description="Default: the id.")
    budget: Amount | None = Field(None, description="For the whole flight. Default: unlimited.")
    daily_budget: Amount | None = Field(None, description="For each calendar day in `timezone`.")
    unit: Literal["money", "impressions"] = "money"
    # Before `start` and `end`, whose validator reads it.
    timezone: Annotated[StrictStr, AfterValidator(check_timezone)] = "UTC"
    start: Moment | None = Field(None, description="Default: when created.")
    end: Moment | None = Field(None, description="A bare date includes that day. Default: never.")
    pacing: Literal["even", "asap"] = "even"
    frequency_caps: tuple[CapText, ...] = Field((), max_length=MAX_CAPS)
    house: StrictBool = Field(False, description="Takes what no other campaign takes.")
    paused: StrictBool = False
    guaranteed: StrictBool = Field(False, description="The budget is a goal that must be met.")
    penalty: Amount | None = Field(
        None, description="The most that a guarantee gives up for a unit."
    )
    priority: Priority = Field(0, description="It is served before any campaign of a lower one.")
    share: Share | None = Field(
        None, description="A sponsorship's, of the impressions it bids for."
    )
    weight: Weight | None = Field(None, description="Equal scores take turns in this proportion.")
    schedule: tuple[HoursText, ...] = Field(
        (), max_length=MAX_ENTRIES, description="Such as Mon-Fri 09:00-17:00. Default: always."
    )
    advertiser: Id | None = Field(None, description="Whose limits bind too.")
    categories: tuple[Label, ...] = Field(
        (),
        max_length=MAX_CATEGORIES,
        description="A page never has two advertisers that share one.",
    )
    billing: Literal["impression", "event"] = "impression"

    @classmethod
    def field_names(cls) -> list[str]:
        return list(cls.model_fields)

    @classmethod
    def key_for(cls, id: str) -> str:
        return id

    @classmethod
    def parse(cls, fields: object) -> Self:
        """Check `fields`, of which a null one takes its default. Raises InputError."""
        if isinstance(fields, Mapping):
            refuse_unknown(fields, cls.field_names())
            fields = {name: value for name, value in fields.items() if value is not None}
        return validate(cls, fields)

    def with_changes(self, changes: Mapping[str, object]) -> Self:
        return self.parse({**self.fields, **changes})

    def changes_from(self, earlier: "Campaign") -> dict[str, Any]:
        """The fields that differ, with this campaign's values."""
        return {name: value for name, value in self if value != getattr(earlier, name)}

    def check_schedule(self, created_at: float) -> None:
        since = self.start.timestamp() if self.start else created_at
        until = min(self.end.timestamp() if self.end else inf, since + 2 * WEEK)
        if self.schedule and not open_times(self.schedule, self.timezone, since, until):
            raise InputError("schedule: never opens between start and end")

    @property
    def key(self) -> str:
        """Its id, kept apart from those of advertisers."""
        return self.key_for(self.id)

    @property
    def fields(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def has_flight_goal(self) -> bool:
        return self.guaranteed and self.budget is not None and self.end is not None

    @property
    def budget_nanos(self) -> int:
        return UNLIMITED if self.budget is None else to_nanos(self.budget)

    @property
    def daily_budget_nanos(self) -> int:
        return UNLIMITED if self.daily_budget is None else to_nanos(self.daily_budget)

    @property
    def caps(self) -> tuple[FrequencyCap, ...]:
        return tuple(parse_cap(text) for text in self.frequency_caps)

    @model_validator(mode="before")
    @classmethod
    def _name_defaults_to_id(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and fields.get("name", "") == "":
            return {**fields, "name": fields.get("id", "")}
        return fields

    @field_validator("start", "end", mode="before")
    @classmethod
    def _place_in_timezone(cls, given: object, info: ValidationInfo) -> datetime | None:
        if given is None:
            return None
        moment = _parse_iso(given) if isinstance(given, str) else given
        if not isinstance(moment, date):
            raise InputError("must be an ISO 8601 date or time, such as 2030-01-31T18:00")
        if moment.year < 1970:
            raise InputError("must not be before 1970")
        if moment.toordinal() >= _LAST_DAY.toordinal():
            moment = datetime.combine(_LAST_DAY, time.min, getattr(moment, "tzinfo", None))
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment + timedelta(days=info.field_name == "end"), time.min)
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=ZoneInfo(info.data.get("timezone", "UTC")))
        # A fixed offset, since Python compares two times of one zone by their wall clocks.
        return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()))

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise InputError("end: must be after start")
        if self.house:
            for name in ("guaranteed", "share", "priority"):
                if getattr(self, name) != Campaign.model_fields[name].default:
                    raise InputError(f"{name}: a house campaign takes only what no other one does")
        if self.guaranteed and not self.has_flight_goal and self.daily_budget is None:
            raise InputError("guaranteed: needs a budget and an end, or a daily_budget")
        if self.guaranteed and self.share is not None:
            raise InputError("share: a campaign has a guaranteed budget or a share, not both")
        if self.penalty is not None and not self.guaranteed:
            raise InputError("penalty: is only for a guaranteed campaign")
        if self.start:
            self.check_schedule(0)
        return self


class Advertiser(Campaign):
    """To the ledger it is a campaign that never bids, and is charged along with its campaigns."""

    pacing: Literal["even", "asap"] = "asap"

    @classmethod
    def field_names(cls) -> list[str]:
        return ["id", "name", "budget", "daily_budget", "timezone", "frequency_caps", "paused"]

    @classmethod
    def key_for(cls, id: str) -> str:
        return f"\0{id}"  # no id holds a control character

    @property
    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.field_names()}


def kind_of(party: Campaign | type[Campaign]) -> str:
    return (party if isinstance(party, type) else type(party)).__name__.lower()


def advertiser_numbers(parties: Sequence[Campaign]) -> list[int]:
    """For each of `parties`, the position of its advertiser among them, or -1."""
    places = {each.id: place for place, each in enumerate(parties) if isinstance(each, Advertiser)}
    for each in parties:
        if each.advertiser is not None and each.advertiser not in places:
            unknown = describe_unknown("advertiser", each.advertiser, places)
            raise InputError(f"campaign {each.id!r}: {unknown}; list it under 'advertisers'")
    return [places.get(each.advertiser or "", -1) for each in parties]


def _parse_iso(text: str) -> date | None:
    for parse in (date.fromisoformat, datetime.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            continue
    return None
