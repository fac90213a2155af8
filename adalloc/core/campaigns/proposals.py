"""A question for a forecast: what if these campaigns were booked, or changed?"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, Field

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.fields import Amount, Id
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.errors import InputError, describe_unknown
from adalloc.core.money import to_nanos
from adalloc.core.validation import refuse_unknown, validate

MAX_PROPOSALS = 20
MAX_LIKES = 100
FIELDS = [*Campaign.field_names(), "like", "value"]

_Likes = Annotated[
    list[Id],
    Field(min_length=1, max_length=MAX_LIKES),
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
]


class _Bids(BaseModel):
    id: Id
    like: _Likes | None = None
    value: Annotated[Amount, Field(gt=0)] | None = None


class Proposal(NamedTuple):
    campaign: Campaign  # as it would be
    before: Campaign | None
    like: list[str]  # whose bids it would have; empty where it keeps its own as they are
    value: int | None  # of each of them

    @property
    def is_a_change(self) -> bool:
        return bool(self.like) or self.campaign != self.before

    def undone(self) -> "Proposal":
        """A new campaign stays, paused, so that the others keep their numbers."""
        if self.before:
            return Proposal(self.before, self.before, [], None)
        return self._replace(campaign=self.campaign.with_changes({"paused": True}))


def proposals_of(
    entries: Sequence[object], live: Mapping[str, Party], now: float
) -> list[Proposal]:
    """`live` has campaigns and advertisers by their keys. Raises InputError."""
    if len(entries) > MAX_PROPOSALS:
        raise InputError(f"campaigns: a question may have at most {MAX_PROPOSALS}")
    proposals: dict[str, Proposal] = {}
    for place, entry in enumerate(entries):
        try:
            if not isinstance(entry, Mapping):
                raise InputError("id: expected an object with named fields")
            proposal = _proposal(entry, live, now)
            if proposals.setdefault(proposal.campaign.id, proposal) is not proposal:
                raise InputError(f"id: {proposal.campaign.id!r} is in the question twice")
        except InputError as error:
            raise InputError(f"campaigns.{place}: {error}") from None
    return list(proposals.values())


def _proposal(entry: Mapping[str, Any], live: Mapping[str, Party], now: float) -> Proposal:
    refuse_unknown(entry, FIELDS)
    bids = validate(_Bids, {name: entry[name] for name in _Bids.model_fields if name in entry})
    fields = {name: value for name, value in entry.items() if name not in ("like", "value")}
    before, like = live.get(bids.id), bids.like or []
    if isinstance(before, Campaign):
        campaign = before.with_changes(fields)
        like = like or [bids.id] * (bids.value is not None or campaign.unit != before.unit)
    elif not like and all(fields.get(rate) is None for rate in ("cpm", "cpc", "fee")):
        raise InputError(
            f"like: {bids.id!r} is new, so give it a cpm, or say whose bids it would have"
        )
    else:
        before, start = None, fields.get("start") or datetime.fromtimestamp(now, UTC)
        campaign = Campaign.parse(fields | {"start": start})
    if bids.value is not None and not like:
        raise InputError("value: is for the bids of `like`; a cpm needs none")
    for name in like:
        if name not in live:
            raise InputError(f"like: {describe_unknown('campaign', name, live)}")
    if campaign.advertiser and Advertiser.key_for(campaign.advertiser) not in live:
        raise InputError(f"advertiser: unknown advertiser {campaign.advertiser!r}")
    return Proposal(campaign, before, like, None if bids.value is None else to_nanos(bids.value))
