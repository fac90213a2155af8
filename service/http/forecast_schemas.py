"""Questions and forecasts, as the OpenAPI document shows them."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.proposals import MAX_PROPOSALS
from service.http.schemas import Body, fields_of

_EXAMPLE = {"id": "spring", "like": "shoes", "value": 0.006, "daily_budget": 50}
_TEXT = {"type": "string"}
_Proposal = Annotated[
    dict[str, Any],
    fields_of(
        Campaign,
        _EXAMPLE,
        like={"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]},
        value={"type": "number"},
    ),
]


class Question(Body, json_schema_extra={"examples": [{"campaigns": [_EXAMPLE]}]}):
    campaigns: list[_Proposal] = Field(
        [],
        max_length=MAX_PROPOSALS,
        description="A known id is an edit. A new one has a `cpm`, or the bids of `like`.",
    )


class Asked(BaseModel):
    id: str


class History(BaseModel):
    hours: float
    requests: int
    impressions: int = Field(description="Those that were sampled.")


class Point(BaseModel):
    time: datetime
    planned: float | None
    expected: float | None = Field(description="Null in the past. Both count from the start.")


class Prospect(BaseModel):
    """In the campaign's unit, and for the rest of its flight."""

    unit: Literal["money", "impressions"]
    matched: float = Field(description="All that it could take, alone and without a budget.")
    expected_before: float
    expected: float
    shortfall: float | None = Field(description="Of what is left of its budget.")
    impressions: float = Field(description="What is expected, in impressions.")
    share: float = Field(description="The same, as a share of the requests that it bids on.")
    problem: str | None = Field(description="Why it cannot serve, or cannot be forecast.")
    by_day: dict[date, float]
    matched_range: tuple[float, float] | None = Field(None, description="Where the sample is thin.")
    available: float | None = Field(None, description="While no guarantee falls shorter.")
    break_even: float | None = Field(None, description="Of an impression; below it, money is lost.")
    competitors: dict[str, float] | None = Field(None, description="Their shares of its supply.")
    curve: list[Point] | None = None


class Day(BaseModel):
    """In UTC, and in impressions."""

    day: date
    requests: float
    guaranteed: float = Field(description="For guarantees and sponsorships.")
    booked: float = Field(description="For other campaigns that have a budget.")
    available: float = Field(description="All but the guaranteed, as in the inventory.")


class Forecast(BaseModel):
    id: str
    state: Literal["queued", "done", "failed"]
    detail: str | None = Field(None, description="Why it failed.")
    history: History | None = None
    warnings: list[str] | None = None
    until: datetime | None = Field(None, description="Where campaigns without an end are cut off.")
    revenue_before: float | None = None
    revenue: float | None = None
    campaigns: dict[str, Prospect] | None = None
    calendar: list[Day] | None = None


class Stock(BaseModel, extra="allow"):
    """It also has a field for each name of `by`, which is null for requests without a value."""

    requests: int
    booked: int = Field(description="What the plan gives to guarantees and sponsorships.")
    available: int
    available_range: tuple[int, int] = Field(
        description="Where the sample puts it, 19 times in 20."
    )


class Inventory(BaseModel):
    by: list[str]
    since: datetime
    until: datetime
    requests: int = Field(description="In all. One with several values is in several rows.")
    inventory: list[Stock] = Field(description="The largest first.")
    history: History
    warnings: list[str]


class Attributes(BaseModel):
    attributes: dict[str, list[str]] = Field(description="The commonest values of each name.")
