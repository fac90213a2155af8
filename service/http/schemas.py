"""The bodies of requests and answers, as the OpenAPI document shows them."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    StrictBool,
    StrictStr,
    WithJsonSchema,
    model_validator,
)

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.fields import MAX_ID_LENGTH, Amount
from adalloc.core.campaigns.parties import Party
from adalloc.core.errors import InputError
from adalloc.core.money import MAX_UNITS, to_nanos
from adalloc.core.validation import refuse_unknown
from adalloc.store.catalog.entry import Source
from service.options import MAX_BATCH, MAX_BIDS
from service.reasons import CANDIDATE_REASONS, DECISION_REASONS, LostOn

Reason = Annotated[str, WithJsonSchema({"type": "string", "enum": list(DECISION_REASONS)})]
CandidateReason = Annotated[
    str, WithJsonSchema({"type": "string", "enum": list(CANDIDATE_REASONS)})
]
State = Literal[
    "on pace",
    "ahead",
    "behind",
    "will fall short",
    "running",
    "house",
    "paused",
    "spent",
    "spent for today",
    "scheduled",
    "ended",
    "deleted",
    "overbooked",
    "off schedule",
    "advertiser paused",
    "advertiser spent",
    "matches nothing",
]
CampaignAlarmKind = Literal[
    "matches nothing", "not serving", "overbooked", "will fall short", "fell short"
]
AlarmKind = Literal[CampaignAlarmKind, "prices stale"]

Nanos = Annotated[
    int,
    BeforeValidator(to_nanos),
    WithJsonSchema({"type": "number", "minimum": 0, "maximum": MAX_UNITS}),
]
Id = Annotated[StrictStr, Field(max_length=MAX_ID_LENGTH)]
Amounts = Annotated[dict[Id, Nanos], Field(max_length=MAX_BIDS)]

_EXAMPLE = {
    "values": {"shoes": 0.0021, "cars": 0.0034},
    "attributes": {"section": "sport"},
    "user_id": "u42",
}


class Body(BaseModel, extra="forbid"):
    @model_validator(mode="before")
    @classmethod
    def _name_the_nearest_field(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping):
            refuse_unknown(fields, cls.model_fields)
        return fields


class Impression(Body, json_schema_extra={"examples": [_EXAMPLE]}):
    values: Amounts = Field(
        default_factory=dict, description="What each campaign pays for this impression (not CPM)."
    )
    attributes: dict[str, Any] | None = Field(
        None, description="Facts about the slot: each a text, a number, a flag or a list of those."
    )
    costs: Amounts | None = Field(None, description="What it takes from a budget. Default: value.")
    impression_id: Annotated[Id, Field(min_length=1)] | None = Field(
        None, description="A repeat gets the first answer, and no second charge."
    )
    user_id: Id | None = Field(None, description="Without it, capped campaigns sit out.")
    floor: Nanos | None = Field(None, description="What the slot earns elsewhere.")
    hold: StrictBool | None = Field(None, description="Reserve now, settle later.")

    @model_validator(mode="after")
    def _says_how_to_bid(self) -> Self:
        if self.attributes is None and "values" not in self.model_fields_set:
            raise InputError("values: field required, unless there are attributes")
        return self


class Batch(
    Body, json_schema_extra={"examples": [{"impressions": [_EXAMPLE] * 2, "distinct": True}]}
):
    impressions: list[Impression] = Field(max_length=MAX_BATCH)
    distinct: StrictBool = Field(False, description="No campaign twice, as for a page's slots.")


class Settlement(Body, json_schema_extra={"examples": [{"cost": 0.002}]}):
    # The default is no Nanos, so that a null, which is a price gone missing, is refused.
    cost: Nanos = Field(default_factory=lambda: -1, description="Default: the cost that was held.")
    value: Nanos = Field(default_factory=lambda: -1, description="The real revenue, if it differs.")


class Erasure(Body, json_schema_extra={"examples": [{"user_id": "u42"}]}):
    user_id: str = Field(min_length=1)


def _absent() -> Any:
    """For a field that may be left out, but is never null."""


class Decision(BaseModel):
    impression_id: str
    decision_id: str | None
    campaign_id: str | None
    value: float
    cost: float
    price: float
    score: float
    reason: Reason
    creative: dict[str, Any] = Field(default_factory=_absent, description="If it has any.")
    impression_url: str = Field(default_factory=_absent, description="GET it when the ad is shown.")
    click_url: str = Field(default_factory=_absent, description="It leads on to the link.")


class Decisions(BaseModel):
    decisions: list[Decision]


class Candidate(BaseModel):
    campaign_id: str
    value: float
    cost: float
    base_price: float
    price: float
    score: float
    reason: CandidateReason
    attribute: str | None = Field(None, description="With `not_targeted`: one that it fails on.")
    lost_on: LostOn | None = Field(None, description="With `outscored`: what decided against it.")


class Explanation(BaseModel):
    campaign_id: str | None
    reason: Reason
    candidates: list[Candidate]


class HoldEnd(BaseModel):
    decision_id: str
    campaign_id: str
    state: Literal["settled", "cancelled"]
    notice: Literal["settled", "cancelled", "late", "repeat"]
    cost: float = Field(description="What was charged.")
    unbilled: float = Field(description="What the budget had no room for.")


class Alarm(BaseModel):
    kind: AlarmKind
    cause: str
    remedy: str


class CampaignView(Campaign):
    spent: float
    held: float
    remaining: Amount | None
    impressions: int
    revenue: float
    price: float = Field(description="What a unit of budget is worth right now.")
    base_price: float
    spent_today: float = Field(description="Spent and held in this calendar day.")
    unbilled: float
    show_rate: float = Field(description="The share of what it wins that is then billed.")
    clicks: int
    click_rate: float | None = Field(description="Of its impressions.")
    bid_cpm: float | None = Field(description="What its cpm, or its cpc, bids right now.")
    planned: float | None = Field(description="Where the plan stands now.")
    expected_delivery: float | None = Field(description="The job's forecast for the plan's end.")
    shortfall: float | None
    plan_period: Literal["flight", "day"] | None = Field(description="What those three are about.")
    state: State
    problem: str | None = Field(description="Why it matches nothing.")
    alarm: Alarm | None = Field(description="Null unless someone needs to act.")
    warnings: list[str] = Field(description="What is allowed, but will hardly do what was meant.")
    targeting_text: str | None = Field(None, description="In a read of one campaign.")
    created_at: datetime


class CampaignList(BaseModel):
    campaigns: list[CampaignView]


class AdvertiserView(BaseModel):
    id: str
    name: str
    budget: Amount | None
    daily_budget: Amount | None
    timezone: str
    frequency_caps: list[str]
    paused: bool
    spent: float
    held: float
    remaining: Amount | None
    spent_today: float = Field(description="Spent and held in this calendar day.")
    impressions: int
    unbilled: float = Field(description="What settlements asked beyond its budgets.")


class AdvertiserList(BaseModel):
    advertisers: list[AdvertiserView]


class Edit(BaseModel):
    kind: Literal["campaign", "advertiser"]
    id: str
    time: datetime
    source: Source
    by: str | None = Field(description="The name of its token, if it had one.")
    field: str = Field(description="Or `created`, or `deleted`.")
    old: Any
    new: Any


class EditList(BaseModel):
    edits: list[Edit]


class PriceList(BaseModel):
    version: int = Field(description="0 before the first prices.")
    published_at: datetime | None
    age_seconds: float | None
    solver: str | None = Field(
        description="`glop` or `pdlp`, whose duals the prices are. `smoothed` says that OR-Tools"
        " had no answer, so these are the presolve's prices."
    )
    gap: float | None
    guarantee_shortfall: float | None = Field(
        description="The share of the guarantees' open goals that the solve could not fill."
    )
    prices: dict[str, float]


class DeliveryRow(BaseModel):
    hour: datetime = Field(default_factory=_absent, description="Its start; with `by=hour`.")
    day: date = Field(default_factory=_absent, description="With `by=day`.")
    campaign_id: str = Field(default_factory=_absent, description="But with `by=advertiser`.")
    creative_id: str | None = Field(None, description="With `by=creative`, which has no money.")
    name: str = Field(default_factory=_absent, description="With `with_goals`, as are the next 11.")
    unit: str = Field(default_factory=_absent)
    ecpm: float | None = None
    goal: float | None = None
    share_of_goal: float | None = None
    advertiser: str | None = Field(None, description="Who paid. Always there with `by=advertiser`.")
    cpm: float | None = None
    cpc: float | None = None
    fee: float | None = Field(None, description="The whole of it.")
    fees: float = Field(default_factory=_absent, description="An advertiser's, in this period.")
    reference: str | None = None
    unbilled: float = Field(default_factory=_absent, description="What found no room in a budget.")
    spent: float = Field(default_factory=_absent)
    impressions: int
    revenue: float = Field(default_factory=_absent)
    clicks: int = Field(default_factory=_absent, description="Once any campaign can have some.")
    click_rate: float | None = None


class DeliveryList(BaseModel):
    delivery: list[DeliveryRow]
    since: datetime = Field(default_factory=_absent, description="As used, if it was given.")
    until: datetime = Field(default_factory=_absent, description="As used, if it was given.")


class Losses(BaseModel):
    bids: int
    reasons: dict[CandidateReason, int]
    outscored: dict[LostOn, int] = Field(description="What those that were outscored lost on.")


class Problem(BaseModel):
    detail: str = Field(description="The field and the cause.")


def fields_of(kind: type[Party], example: dict[str, Any], **more: object) -> Any:
    """A body of any of its fields. `kind.parse` checks it, with the path's id."""
    schemas = kind.model_json_schema()["properties"]
    nullable = {name: {"anyOf": [schemas[name], {"type": "null"}]} for name in kind.field_names()}
    shown = {"type": "object", "additionalProperties": False, "examples": [example]}
    return WithJsonSchema(shown | {"properties": nullable | more})
