"""The names and values that requests have had, and advice for targeting that matches none."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from adalloc.core.arrays import Texts
from adalloc.core.campaigns.attributes import HIDDEN, name_key, unpack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.conditions import NEEDS_CREATIVE, conditions_of
from adalloc.core.errors import nearest
from adalloc.core.traffic.impressions import as_texts
from adalloc.core.traffic.matcher import Matcher

# A URL is new on every request. Values that are common come early, so little is lost.
_MOST_NAMES, _MOST_VALUES = 1000, 1000
_SIMILARITY = 0.6
_TRIED, _LISTED = 3, 3


class Vocabulary:
    def __init__(self, texts: Iterable[bytes] = ()) -> None:
        self._values: defaultdict[bytes, Counter[bytes]] = defaultdict(Counter)
        self.add(texts)

    def add(self, texts: Iterable[bytes]) -> None:
        for packed, count in Counter(texts).items():
            for name, values in unpack_attributes(packed).items():
                if name in self._values or len(self._values) < _MOST_NAMES:
                    seen = self._values[name]
                    for value in values:
                        if value in seen or len(seen) < _MOST_VALUES:
                            seen[value] += count

    @property
    def names(self) -> list[str]:
        return sorted(name.decode() for name in self._values)

    def values(self, name: str, most: int | None = None) -> list[str]:
        """The commonest first."""
        seen = self._values.get(name_key(name), Counter())
        return [value.decode() for value, _ in seen.most_common(most) if value != HIDDEN]

    def describe_unknown(self, name: str) -> str | None:
        """None if some request has had it."""
        if name_key(name) in self._values:
            return None
        advice = _advice([name], self.names, "there are")
        return f"{name}: no sampled request has this attribute{advice}"


def unmatched(matcher: Matcher, campaigns: Mapping[int, Campaign], texts: Texts) -> dict[int, str]:
    """Those of `campaigns` that target none of these requests, each with the cause."""
    texts = as_texts([each for each in texts if each])
    if not len(texts):
        cause = "no sampled request has attributes, and a cpm bids only on those that do"
        return {number: cause for number, each in campaigns.items() if each.rate_nanos}
    obstacles = {n: name for n, name in matcher.obstacles(texts).items() if n in campaigns}
    seen = Vocabulary(texts if obstacles else ())
    return {number: _cause(campaigns[number], name, seen) for number, name in obstacles.items()}


def _cause(campaign: Campaign, name: str | None, seen: Vocabulary) -> str:
    if name is None:
        return "each condition holds for some sampled requests, but none meets them all"
    if name == NEEDS_CREATIVE:
        return "it has no creatives, and every sampled request is from OpenRTB and needs one"
    if unknown := seen.describe_unknown(name):
        return unknown
    tests = (test for clause in conditions_of(campaign) for test in clause)
    keys = (key for t in tests if t.name == name and not t.refuses for key in t.exact | t.prefixes)
    values = seen.values(name)
    wanted = sorted({key.decode() for key in keys} - {"", *values})[:_TRIED]
    which = f"has {' or '.join(map(repr, wanted))}" if wanted else "meets this condition"
    return f"{name}: no sampled request {which}{_advice(wanted, values, 'common values are')}"


def _advice(wanted: list[str], seen: list[str], otherwise: str) -> str:
    if near := next(filter(None, (nearest(each, seen, _SIMILARITY) for each in wanted)), None):
        return f"; did you mean {near!r}?"
    return f"; {otherwise} {', '.join(map(repr, seen[:_LISTED]))}" if seen else ""
