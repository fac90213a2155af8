"""A campaign as its owner defines it."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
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
from adalloc.core.errors import InputError
from adalloc.core.frequency import MAX_CAPS, FrequencyCap, parse_cap
from adalloc.core.money import MAX_UNITS, UNLIMITED, to_nanos, to_units
from adalloc.core.validation import validate

MAX_ID_LENGTH = 256
MAX_NAME_LENGTH = 1000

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


Amount = Annotated[
    Decimal,
    BeforeValidator(lambda amount: to_units(to_nanos(amount))),
    WithJsonSchema({"type": "number", "minimum": 0, "maximum": MAX_UNITS}),
]
Moment = Annotated[datetime, WithJsonSchema({"type": "string", "description": "ISO 8601"})]
CapText = Annotated[StrictStr, AfterValidator(_check_cap)]


class Campaign(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    id: Annotated[
        StrictStr, Field(min_length=1, max_length=MAX_ID_LENGTH), AfterValidator(_check_id)
    ]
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

    @classmethod
    def parse(cls, fields: object) -> Self:
        """Check `fields`, of which a null one takes its default. Raises InputError."""
        if isinstance(fields, Mapping):
            known = cls.model_fields
            fields = {k: v for k, v in fields.items() if v is not None or k not in known}
        return validate(cls, fields)

    def with_changes(self, changes: Mapping[str, object]) -> Self:
        return self.parse({**self.model_dump(), **changes})

    def changes_from(self, earlier: "Campaign") -> dict[str, Any]:
        """The fields that differ, with this campaign's values."""
        return {name: value for name, value in self if value != getattr(earlier, name)}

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
    def _end_follows_start(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise InputError("end: must be after start")
        return self


def _parse_iso(text: str) -> date | None:
    for parse in (date.fromisoformat, datetime.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            continue
    return None
