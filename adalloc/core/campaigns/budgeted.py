"""What a campaign and an advertiser have in common: an id, a name and budgets."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, StrictStr, model_validator

from adalloc.core.campaigns.fields import Amount, Id
from adalloc.core.money import UNLIMITED, to_nanos
from adalloc.core.validation import refuse_unknown, validate

MAX_NAME_LENGTH = 1000


class Budgeted(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    id: Id
    name: StrictStr = Field("", max_length=MAX_NAME_LENGTH, description="Default: the id.")
    budget: Amount | None = Field(None, description="For the whole flight. Default: unlimited.")
    daily_budget: Amount | None = Field(None, description="For each calendar day in `timezone`.")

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

    def changes_from(self, earlier: "Budgeted") -> dict[str, Any]:
        """The fields that differ, with this one's values."""
        return {name: value for name, value in self if value != getattr(earlier, name)}

    @property
    def key(self) -> str:
        """Its id, made unique among campaigns and advertisers together."""
        return self.key_for(self.id)

    @property
    def fields(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def budget_nanos(self) -> int:
        return UNLIMITED if self.budget is None else to_nanos(self.budget)

    @property
    def daily_budget_nanos(self) -> int:
        return UNLIMITED if self.daily_budget is None else to_nanos(self.daily_budget)

    @model_validator(mode="before")
    @classmethod
    def _name_defaults_to_id(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and fields.get("name", "") == "":
            return {**fields, "name": fields.get("id", "")}
        return fields
