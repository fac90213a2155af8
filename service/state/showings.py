"""The campaigns that have creatives or a cpc, and what each would show for a request."""

from bisect import bisect
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from adalloc.core.campaigns.attributes import values_of
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.conditions import SECURE, SIZE
from adalloc.core.money import to_nanos
from adalloc.store.ledger.accounts import to_parts
from adalloc.store.rows import Showing

_SIZE, _SECURE = SIZE.encode(), SECURE.encode()
_REMEMBERED = 2**14  # pairs of a campaign and a kind of slot

_Needs = tuple[tuple[bytes, ...], bool]  # a slot's sizes, and whether it must be secure


class _Choice(NamedTuple):
    creative: str
    showing: bytes


class _Fitting(NamedTuple):
    choices: list[_Choice]
    weights: list[float]  # added up

    def pick(self, draw: float) -> _Choice:
        return self.choices[bisect(self.weights, draw * self.weights[-1])]


class Showings:
    """A `draw`, from 0 to 1, picks by weight among the creatives that fit a request."""

    def __init__(self) -> None:
        self._campaigns: dict[int, Campaign] = {}
        self._fitting = lru_cache(_REMEMBERED)(self._find_fitting)

    def __bool__(self) -> bool:
        return bool(self._campaigns)

    def define(self, number: int, campaign: Campaign) -> None:
        self._fitting.cache_clear()
        self._campaigns.pop(number, None)
        if campaign.creatives or campaign.cpc:
            self._campaigns[number] = campaign

    def packed(self, numbers: Iterable[int], attributes: bytes, draw: float) -> bytes:
        """The `Showing`s of these campaigns, end to end."""
        needs = _needs_of(attributes)
        return b"".join([self._fitting(number, needs).pick(draw).showing for number in numbers])

    def creative(self, number: int, attributes: bytes, draw: float) -> str:
        return self._fitting(number, _needs_of(attributes)).pick(draw).creative

    def _find_fitting(self, number: int, needs: _Needs) -> _Fitting:
        if not (campaign := self._campaigns.get(number)):
            return _Fitting([_Choice("", Showing().pack())], [1.0])
        sizes, must_be_secure = needs
        weights = {
            each.id: each.weight
            for each in campaign.running_creatives
            if (not sizes or each.size.encode() in sizes) and (each.is_secure or not must_be_secure)
        } or {"": 1.0}
        cpc = to_parts(to_nanos(campaign.cpc)) if campaign.cpc else None
        choices = [_Choice(id, Showing(id, cpc or False).pack()) for id in weights]
        return _Fitting(choices, list(accumulate(weights.values())))


def _needs_of(attributes: bytes) -> _Needs:
    return tuple(values_of(attributes, _SIZE)), bool(values_of(attributes, _SECURE))
