"""A question about inventory: what is there to sell in a period, by some attributes?"""

from math import inf
from typing import NamedTuple, Self

from adalloc.core.campaigns.attributes import name_key
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import DAY
from adalloc.core.errors import InputError

INVENTORY = "inventory"  # the first entry of such a question, where a forecast's are campaigns

_MAX_NAMES = 3
_USUAL_DAYS, _FURTHEST_DAYS = 30, 400


class InventoryQuestion(NamedTuple):
    by: list[str]
    since: float
    until: float
    targeting: str = ""  # the audience, on one line; empty for all requests

    @classmethod
    def of(cls, by: str, since: float, until: float, now: float, targeting: str = "") -> Self:
        """`by` has commas between its names. An infinite `until` is none. Raises InputError."""
        if not by and not targeting.strip():
            raise InputError("by: name an attribute, or give a targeting")
        try:
            names = [name_key(name).decode() for name in by.split(",")] if by else []
        except InputError as error:
            raise InputError(f"by: {error}") from None
        if len(names) > _MAX_NAMES or len(set(names)) < len(names):
            raise InputError(f"by: name 1 to {_MAX_NAMES} different attributes")
        since = max(since, now)
        until = since + _USUAL_DAYS * DAY if until == inf else until
        if until <= since:
            raise InputError("until: must be after since, and in the future")
        if until > now + _FURTHEST_DAYS * DAY:
            raise InputError(f"until: must be within {_FURTHEST_DAYS} days from now")
        question = cls(names, since, until, targeting.strip())
        question.as_campaign()
        return question

    def as_campaign(self) -> Campaign:
        """One that targets the audience. Raises InputError."""
        return Campaign.parse({"id": INVENTORY, "cpm": 1, "targeting": self.targeting or None})

    @property
    def entries(self) -> list[object]:
        return [INVENTORY, *self]
