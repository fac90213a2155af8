"""The campaigns that have creatives or a cpc, and what each would show for a request."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from adalloc.core.campaigns.attributes import BEFORE_VALUE, END, values_of
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.conditions import SECURE, SIZE
from adalloc.core.campaigns.creatives import Creative
from adalloc.core.campaigns.macros import CLICK_MACRO, macros_in
from adalloc.core.money import to_nanos
from adalloc.store.ledger.accounts import to_parts
from adalloc.store.rows import Showing

_SIZE, _SECURE = SIZE.encode(), END + SECURE.encode() + BEFORE_VALUE
_REMEMBERED = 2**14  # pairs of a campaign and a kind of slot
_HOSTS_LENGTH = 1500  # so that a click URL stays within what proxies take

_Needs = tuple[tuple[bytes, ...], bool]  # a slot's sizes, and whether it must be secure


class Banner(NamedTuple):
    """A creative, with all that can be worked out before it is served."""

    fields: dict[str, Any]  # as an answer has them
    has_macros: bool  # other than the one that an ad server has always filled in itself
    is_one_link: bool
    hosts: str  # where a click may lead, with spaces between
    advertised: list[str]
    unique_id: str  # among all campaigns' creatives


class _Choice(NamedTuple):
    creative: str
    showing: bytes


class _Fitting(NamedTuple):
    choices: list[_Choice]
    weights: list[float]  # added up
    only: bytes  # the showing, if there is no choice

    def pick(self, draw: float) -> _Choice:
        return self.choices[bisect(self.weights, draw * self.weights[-1])]


class Showings:
    """A `draw`, from 0 to 1, picks by weight among the creatives that fit a request."""

    def __init__(self) -> None:
        self._campaigns: dict[int, Campaign] = {}
        self._owners: defaultdict[str, set[int]] = defaultdict(set)  # by a creative's id
        self.banner = lru_cache(_REMEMBERED)(self._prepare)
        self._fitting = lru_cache(_REMEMBERED)(self._find_fitting)

    def __bool__(self) -> bool:
        return bool(self._campaigns)

    def define(self, number: int, campaign: Campaign) -> None:
        self._fitting.cache_clear()
        self.banner.cache_clear()
        if earlier := self._campaigns.pop(number, None):
            for creative in earlier.creatives:
                self._owners[creative["id"]].discard(number)
        for creative in campaign.creatives:
            self._owners[creative["id"]].add(number)
        if campaign.creatives or campaign.cpc:
            self._campaigns[number] = campaign

    def packed(self, numbers: Iterable[int], attributes: bytes, draw: float) -> bytes:
        """The `Showing`s of these campaigns, end to end."""
        needs, find = _needs_of(attributes), self._fitting
        return b"".join([(it := find(n, needs)).only or it.pick(draw).showing for n in numbers])

    def creative(self, number: int, attributes: bytes, draw: float) -> str:
        return self._fitting(number, _needs_of(attributes)).pick(draw).creative

    def _prepare(self, number: int, id: str) -> Banner | None:
        """None if the campaign has no such creative."""
        if number not in self._owners.get(id, ()):
            return None
        campaign = self._campaigns[number]
        [own] = (Creative(**each) for each in campaign.creatives if each["id"] == id)
        form = {"html": own.html} if own.html else {"image": own.image, "alt": own.alt}
        more = {name: it for name, it in (("link", own.link), ("trackers", own.trackers)) if it}
        in_urls = macros_in(" ".join(each for each in own.texts if each is not own.html))
        # An image has no tag to append an address to a click URL.
        hosts = " ".join(dict.fromkeys([*campaign.domains, *(own.hosts if own.html else ())]))
        return Banner(
            {"id": id, "size": own.size, **form, **more},
            bool(in_urls or macros_in(own.html or "") - {CLICK_MACRO}),
            own.is_one_link,
            f"{hosts} "[:_HOSTS_LENGTH].rpartition(" ")[0],
            campaign.advertised,
            id if number == min(self._owners[id]) else f"{campaign.id}/{id}",
        )

    def _find_fitting(self, number: int, needs: _Needs) -> _Fitting:
        if not (campaign := self._campaigns.get(number)):
            return _Fitting([_Choice("", nothing := Showing().pack())], [1.0], nothing)
        sizes, must_be_secure = needs
        weights = {
            each.id: each.weight
            for each in campaign.running_creatives
            if (not sizes or each.size.encode() in sizes) and (each.is_secure or not must_be_secure)
        } or {"": 1.0}
        cpc = to_parts(to_nanos(campaign.cpc)) if campaign.cpc else None
        choices = [_Choice(id, Showing(id, cpc or False).pack()) for id in weights]
        only = choices[0].showing if len(choices) == 1 else b""
        return _Fitting(choices, list(accumulate(weights.values())), only)


def _needs_of(attributes: bytes) -> _Needs:
    return tuple(values_of(attributes, _SIZE)), _SECURE in attributes
