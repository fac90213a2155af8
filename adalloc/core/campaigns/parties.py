"""Advertisers, and *parties*: whatever has an account, be it a campaign or an advertiser.

Parties are numbered in one sequence, so the ledger, its backups and the rules' table have one kind
of row for both.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from pydantic import Field, StrictBool

from adalloc.core.campaigns.budgeted import Budgeted
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.caps import MAX_CAPS, FrequencyCap, parse_cap
from adalloc.core.campaigns.fields import CapText, Timezone
from adalloc.core.errors import InputError, describe_unknown


class Advertiser(Budgeted):
    """Limits that several campaigns share. It never bids, and is charged when one of them wins."""

    timezone: Timezone = "UTC"
    frequency_caps: tuple[CapText, ...] = Field((), max_length=MAX_CAPS)
    paused: StrictBool = False

    @classmethod
    def key_for(cls, id: str) -> str:
        return f"\0{id}"  # no id holds a control character

    @property
    def caps(self) -> tuple[FrequencyCap, ...]:
        return tuple(map(parse_cap, self.frequency_caps))


Party: TypeAlias = Campaign | Advertiser


def kind_of(party: Party | type[Party]) -> str:
    return (party if isinstance(party, type) else type(party)).__name__.lower()


def campaigns_among(parties: Sequence[Party]) -> dict[int, Campaign]:
    """By number."""
    return {number: each for number, each in enumerate(parties) if isinstance(each, Campaign)}


def column(parties: Sequence[Party], of: Callable[[Campaign], Any], otherwise: Any) -> np.ndarray:
    """By number: something `of` each campaign, and `otherwise` for each advertiser."""
    cells = [of(each) if isinstance(each, Campaign) else otherwise for each in parties]
    return np.array(cells, type(otherwise))


def binding_caps(parties: Sequence[Party]) -> list[tuple[FrequencyCap, ...]]:
    """By number: a party's own caps, and its advertiser's."""
    pairs = zip(parties, advertiser_numbers(parties), strict=True)
    return [own.caps + (parties[number].caps if number >= 0 else ()) for own, number in pairs]


def advertiser_numbers(parties: Sequence[Party]) -> list[int]:
    """For each of `parties`, the number of its advertiser, or -1."""
    places = {each.id: place for place, each in enumerate(parties) if isinstance(each, Advertiser)}
    numbers = [-1] * len(parties)
    for number, campaign in campaigns_among(parties).items():
        if campaign.advertiser in places:
            numbers[number] = places[campaign.advertiser]
        elif campaign.advertiser is not None:
            unknown = describe_unknown("advertiser", campaign.advertiser, places)
            raise InputError(f"campaign {campaign.id!r}: {unknown}; list it under 'advertisers'")
    return numbers
