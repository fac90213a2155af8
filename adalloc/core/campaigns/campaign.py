"""A campaign as its owner defines it. CONTRIBUTING.md says what else a new field needs."""

import re
from datetime import datetime
from math import inf
from typing import Literal, Self

from pydantic import Field, StrictBool, StrictStr, ValidationInfo, field_validator, model_validator

from adalloc.core.campaigns.attributes import folded
from adalloc.core.campaigns.budgeted import MAX_NAME_LENGTH, Budgeted
from adalloc.core.campaigns.caps import MAX_CAPS, FrequencyCap, parse_cap
from adalloc.core.campaigns.creatives import Creative, Creatives, Domain
from adalloc.core.campaigns.fields import (
    Amount,
    CapText,
    HoursText,
    Id,
    Label,
    Moment,
    PerPage,
    Priority,
    Share,
    Timezone,
    Weight,
    moment_in,
)
from adalloc.core.campaigns.opening_hours import MAX_ENTRIES, open_times
from adalloc.core.campaigns.spelling import domain_of
from adalloc.core.campaigns.targeting import Targeting
from adalloc.core.durations import WEEK
from adalloc.core.errors import InputError
from adalloc.core.money import to_nanos
from adalloc.core.tuning import FIRST_CLICK_RATE, NOMINAL_BID

MAX_CATEGORIES = MAX_DOMAINS = 32

_IAB_CATEGORY = re.compile(r"IAB[0-9]+(-[0-9]+)?", re.IGNORECASE)


class Campaign(Budgeted):
    unit: Literal["money", "impressions"] = "money"
    # Before `start` and `end`, whose validator reads it.
    timezone: Timezone = "UTC"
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
    cpm: Amount | None = Field(
        None, description="It bids a thousandth of this on each request that it targets."
    )
    targeting: Targeting = Field(
        None, description="Attribute to condition, or a list of alternatives. Default: everything."
    )
    cpc: Amount | None = Field(
        None, description="What it pays for a click. It bids this times its click rate."
    )
    creatives: Creatives = Field((), description="Its banners.")
    domains: tuple[Domain, ...] = Field(
        (), max_length=MAX_DOMAINS, description="The advertiser's. Default: the hosts of its links."
    )
    deal_id: Id | None = Field(None, description="It bids under this deal where one is offered.")
    per_page: PerPage = Field(1, description="It may take this many slots of a page, or `all`.")
    fee: Amount | None = Field(
        None, description="A flat amount for the flight, in place of a rate."
    )
    reference: StrictStr | None = Field(
        None, min_length=1, max_length=MAX_NAME_LENGTH, description="Such as an order's number."
    )

    def check_schedule(self, created_at: float) -> None:
        since = self.start.timestamp() if self.start else created_at
        until = min(self.ends_at, since + 2 * WEEK)
        if self.schedule and not open_times(self.schedule, self.timezone, since, until):
            raise InputError("schedule: never opens between start and end")

    @property
    def starts_at(self) -> float:
        return self.start.timestamp() if self.start else -inf

    @property
    def ends_at(self) -> float:
        return self.end.timestamp() if self.end else inf

    @property
    def slots_on_a_page(self) -> float:
        return inf if self.per_page == "all" else self.per_page

    @property
    def has_flight_goal(self) -> bool:
        return self.guaranteed and self.budget is not None and self.end is not None

    @property
    def is_free(self) -> bool:
        """It is owed impressions, and pays nothing for each: a make-good, or a deal for a fee."""
        is_owed = self.share is not None or (self.guaranteed and self.unit == "impressions")
        return is_owed and (self.cpm == 0 or self.fee is not None)

    @property
    def rate_nanos(self) -> int:
        """What it bids for one impression, before any click rate is learned. Zero is no bid."""
        if self.is_free:
            return NOMINAL_BID
        if self.cpc:
            return max(round(to_nanos(self.cpc) * FIRST_CLICK_RATE), 1)
        return 0 if self.house else (to_nanos(self.cpm or 0) + 500) // 1000

    @property
    def audience(self) -> tuple[bool, object, object]:
        """What decides which requests it bids on. A change outdates its past counts."""
        fits = {(each.size, each.is_secure) for each in self.running_creatives}
        shows = self.creatives and (fits, self.deal_id, self.labels, set(self.advertised))
        return self.rate_nanos > 0, self.targeting, shows

    @property
    def running_creatives(self) -> list[Creative]:
        return [Creative(**each) for each in self.creatives if not each.get("paused")]

    @property
    def advertised(self) -> list[str]:
        """The advertiser's domains."""
        links = (each["link"] for each in self.creatives if "link" in each)
        return list(self.domains or dict.fromkeys(map(domain_of, links)))

    @property
    def labels(self) -> set[str]:
        """Its categories, as they are compared."""
        return set(map(folded, self.categories))

    @property
    def iab_categories(self) -> list[str]:
        return [each.upper() for each in self.categories if _IAB_CATEGORY.fullmatch(each)]

    @property
    def caps(self) -> tuple[FrequencyCap, ...]:
        return tuple(parse_cap(text) for text in self.frequency_caps)

    @field_validator("start", "end", mode="before")
    @classmethod
    def _place_in_timezone(cls, given: object, info: ValidationInfo) -> datetime | None:
        zone = info.data.get("timezone", "UTC")
        return None if given is None else moment_in(zone, given, is_end=info.field_name == "end")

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
        if self.cpm and not self.rate_nanos and not self.house:
            raise InputError("cpm: must be 0, or at least 0.000001")
        if self.cpc is not None and (self.cpm is not None or self.house):
            raise InputError("cpc: is not for a house campaign, or one with a cpm")
        if self.cpc is not None and self.unit != "money":
            raise InputError("cpc: needs a budget in money, since it pays for clicks")
        if self.fee is not None:
            self._check_fee()
        if self.start:
            self.check_schedule(0)
        return self

    def _check_fee(self) -> None:
        if self.cpm or self.cpc is not None:
            raise InputError("fee: a campaign has a fee or a rate, not both")
        if self.end is None or not (self.guaranteed or self.share is not None):
            raise InputError("fee: is for a guarantee or a sponsorship that has an end")
        if not self.is_free:
            raise InputError("fee: needs the guarantee's goal in impressions")
