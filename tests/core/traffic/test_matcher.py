"""The compiled matcher, against one that is written straight from the manual."""

import re
from unicodedata import normalize

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from adalloc.core.campaigns.attributes import as_sampled, pack_attributes
from adalloc.core.campaigns.targeting import check_targeting
from adalloc.core.errors import InputError
from adalloc.core.traffic.matcher import Matcher
from tests.support.audiences import requests_of
from tests.support.markets import campaign

VALUES = st.sampled_from(
    [*["sport", "Sport/Ski", " sport/ ", "sports", "\xc9", "e\u0301", "STRASSE", "stra\xdfe"],
     "a*b",
     *[18, 18.0, "18", "18.0", "018", 18.5, -3, 34, 35, True, "TRUE", "x" * 250, "x" * 251]]
)  # fmt: skip
PATTERNS = VALUES | st.sampled_from(["*", "sport/*", "SP*", "1*", "\xe9*", "xxx*"])
SOME = PATTERNS | st.lists(PATTERNS, min_size=1, max_size=3)
BOUND = st.sampled_from([-3, 0, 18, 18.5, 34])
KEYS = {"any": SOME, "all": SOME, "not": SOME, "min": BOUND, "max": BOUND}
CONDITIONS = SOME | st.fixed_dictionaries({}, optional=KEYS).filter(bool)
CLAUSES = st.dictionaries(st.sampled_from(["a", "B", "\xe9"]), CONDITIONS, max_size=2)
TARGETINGS = CLAUSES | st.lists(CLAUSES, min_size=1, max_size=3)
REQUESTS = st.dictionaries(
    st.sampled_from(["a", " b", "E\u0301", "other"]),
    VALUES | st.sampled_from([None, ""]) | st.lists(VALUES, max_size=4),
)


def plain(value):
    text = normalize("NFC", str(value).strip().casefold())
    return re.sub(r"^(-?[1-9]\d*)\.0+$", r"\1", text)


def listed(given):
    values = given if isinstance(given, list) else [given]
    return [plain(each) for each in values if each not in (None, "")]


def holds(condition, values):
    def is_hit(pattern):
        if not pattern.endswith("*"):
            return pattern in values
        return any(v.startswith(pattern[:-1]) or f"{v}/*" == pattern for v in values)

    keys = condition if isinstance(condition, dict) else {"any": condition}
    numbers = [float(each) for each in values if re.fullmatch(r"-?[\d.]+", each)]
    is_within = any(keys.get("min", -99) <= each <= keys.get("max", 99) for each in numbers)
    return (
        ("any" not in keys or any(map(is_hit, listed(keys["any"]))))
        and all(map(is_hit, listed(keys.get("all"))))
        and not any(map(is_hit, listed(keys.get("not"))))
        and (is_within or not keys.keys() & {"min", "max"})
    )


def targets(targeting, request):
    values = {plain(name): listed(own) for name, own in request.items()}
    return any(
        all(holds(condition, values.get(plain(name), [])) for name, condition in clause.items())
        for clause in (targeting if isinstance(targeting, list) else [targeting])
    )


def is_valid(targeting):
    try:
        check_targeting(targeting)
    except InputError:
        return False
    return True


def bidders(matcher, *requests):
    bids = matcher.with_rates(requests_of(np.zeros(len(requests)), requests))
    return [own.tolist() for own in np.split(bids.campaign, bids.offsets[1:-1])]


def matcher_of(*targetings):
    matcher = Matcher()
    matcher.define({n: campaign(cpm=1, targeting=each) for n, each in enumerate(targetings)})
    return matcher


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 3), TARGETINGS), max_size=8),
    st.lists(REQUESTS, min_size=1, max_size=8),
)
def test_it_agrees_with_a_plain_matcher_through_any_edits(edits, requests):
    """Each targeting goes to 23 campaigns, so that the clauses fill several words."""
    matcher, current = Matcher(), {}
    for group, targeting in (each for each in edits if is_valid(each[1])):
        own = dict.fromkeys(range(group, 92, 4), targeting)
        matcher.define(dict.fromkeys(own, campaign(cpm=1, targeting=targeting)))
        current |= own
        expected = [[n for n in sorted(current) if targets(current[n], r)] for r in requests]
        assert bidders(matcher, *requests) == expected


@given(st.fixed_dictionaries({"not": SOME}, optional={"any": SOME, "all": SOME}), st.lists(VALUES))
def test_a_condition_that_is_refused_never_holds(condition, values):
    assume(not is_valid({"a": condition}))
    assert not holds(condition, listed(values))


def test_twenty_thousand_postcodes():
    matcher = matcher_of({"zip": [f"{n:05}" for n in range(0, 60_000, 3)]}, {"zip": {"not": "0*"}})
    requests = [{"zip": each} for each in ("01233", "01234", 1233, 59_997)]
    assert bidders(matcher, *requests) == [[0], [], [1], [0, 1]]


def test_a_version_is_not_a_number():
    assert bidders(matcher_of({"os": "1.10"}), {"os": "1.10"}, {"os": "1.1"}) == [[0], []]


def test_a_stored_rate_bids_only_beside_attributes():
    assert bidders(matcher_of(None), {}, None) == [[0], []]


def test_edits_do_not_pile_up():
    matcher = Matcher()
    for edit in range(300):
        matcher.define({0: campaign(cpm=1, targeting={"zip": [f"{edit}-{n}" for n in range(50)]})})
    assert sum(each.nbytes for each in matcher.index) < 20_000
    assert bidders(matcher, {"zip": "299-7"}, {"zip": "298-7"}) == [[0], []]


@pytest.mark.parametrize(
    ("targeting", "obstacle"),
    [
        ({"a": 1, "Country": "FR"}, "Country"),
        ({"a": {"not": "*"}}, "a"),
        ([{"a": 9, "b": 9}, {"a": 1, "c": 9}], "c"),
        ({"a": 1, "country": "AT"}, None),
    ],
)
def test_it_names_the_condition_that_never_holds(targeting, obstacle):
    requests = requests_of(np.zeros(2), [{"a": 1, "country": "DE"}, {"a": 2, "country": "AT"}])
    assert matcher_of(targeting, {"a": 2}).obstacles(requests.texts) == {0: obstacle}


def test_the_sample_keeps_little_of_a_request_and_nothing_private():
    given = {"url": "u" * 9000, "health": "asthma", "segments": list(range(5000)), "geo": "DE"}
    kept = as_sampled(pack_attributes(given), [b"health"])
    assert len(kept) < 300
    assert b"asthma" not in kept
    assert kept == as_sampled(pack_attributes(given | {"health": None}), [b"health"])
