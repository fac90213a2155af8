"""How a flat fee is earned: evenly, over the time of the flight.

An edit changes only what is still to come. A fee of 3,000 for 30 days has earned 1,000 after ten.
If the flight is then extended by 20 days, the other 2,000 are spread over the 40 that are left.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party
from adalloc.core.money import to_nanos


class Instalment(NamedTuple):
    """A part of a fee. One without a length is earned at once: a correction after the end."""

    since: float
    until: float
    nanos: int
    advertiser: str | None

    def earned_before(self, moment: float) -> int:
        if moment <= self.since or moment >= self.until:
            return self.nanos * (moment > self.since)
        return round(self.nanos * Fraction(moment - self.since) / Fraction(self.until - self.since))


def earned_before(instalments: Sequence[Instalment], moment: float) -> int:
    return sum(each.earned_before(moment) for each in instalments)


def after_edit(
    earlier: Sequence[Instalment], party: Party | None, created_at: float, now: float
) -> tuple[Instalment, ...]:
    """The instalments of a campaign that has these terms from now on. None is one that is gone."""
    past = tuple(
        each._replace(until=min(each.until, now), nanos=each.earned_before(now))
        for each in earlier
        if each.since < now
    )
    if not isinstance(party, Campaign) or party.fee is None:
        return past
    since = party.starts_at if party.start else min(created_at, party.ends_at)
    since = max(since, now) if past else since
    left = to_nanos(party.fee) - sum(each.nanos for each in past)
    rest = Instalment(since, max(party.ends_at, since), left, party.advertiser)
    return (*past, rest) if left else past


def fee_terms(party: Party | None) -> object:
    """An edit that leaves these as they are leaves the instalments too."""
    is_campaign = isinstance(party, Campaign)
    return is_campaign and [getattr(party, name) for name in ("fee", "start", "end", "advertiser")]
