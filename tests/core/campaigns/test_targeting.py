import pytest
from hypothesis import given
from hypothesis import strategies as st

from adalloc.core.campaigns.targeting import check_targeting
from adalloc.core.campaigns.targeting_text import targeting_text
from adalloc.core.errors import InputError
from tests.support.markets import campaign

TRAPS = [
    "NO",
    "01234",
    "null",
    "~",
    "*",
    "a: b",
    "a #b",
    "'",
    '"',
    "[x]",
    "a, b",
    "- a",
    "=1",
    "\\",
]
VALUES = st.sampled_from(TRAPS) | st.text(min_size=1).filter(str.strip) | st.integers()
SOME = VALUES | st.lists(VALUES, min_size=1, max_size=3)
BOUNDS = st.fixed_dictionaries({"min": st.decimals(-999, 0, places=8), "max": st.integers(0, 99)})
CONDITIONS = (
    SOME
    | BOUNDS
    | st.dictionaries(st.sampled_from(["any", "all", "not"]), SOME, min_size=1, max_size=1)
)
NAMES = st.sampled_from(TRAPS) | st.text(min_size=1).filter(lambda n: n.strip() and n.isprintable())
CLAUSES = st.dictionaries(NAMES, CONDITIONS, max_size=3).filter(
    lambda clause: len({name.strip().casefold() for name in clause}) == len(clause)
)


@given(CLAUSES | st.lists(CLAUSES, min_size=1, max_size=3))
def test_the_line_of_text_reads_back_to_what_was_stored(targeting):
    stored = check_targeting(targeting)
    line = targeting_text(stored)
    assert line.isprintable()
    assert check_targeting(line) == check_targeting(stored) == stored


def test_the_line_is_what_an_operator_would_type():
    line = "country: [DE, NO], section: sport/*, device: {not: tv}, age: {min: 18, max: 34}"
    assert targeting_text(campaign(targeting=line).targeting) == line


@pytest.mark.parametrize(
    ("targeting", "cause"),
    [
        ({"country": []}, "country: needs at least one value"),
        ({"country": None}, "country: has an empty value"),
        ({"country": {}}, "country: needs one of any"),
        ({"country": [["DE"]]}, "country: must be a text"),
        ({"country": {"nott": "DE"}}, "country: unknown key 'nott'; did you mean 'not'?"),
        ({"country": "DE", "COUNTRY": "AT"}, "COUNTRY: is given twice"),
        ({"age": {"min": "old"}}, "age: min: must be a number"),
        ({"age": {"min": True}}, "age: min: must be a number"),
        ({"age": {"min": 34, "max": 18}}, "age: can never hold"),
        ({"age": {"min": 18, "not": "*"}}, "age: can never hold"),
        ({"tags": {"all": ["a", "b"], "not": "B"}}, "tags: can never hold"),
        ({"path": {"any": "sport/ski/*", "not": "sport/*"}}, "path: can never hold"),
        ([{"a": 1}, {"b": []}], "alternative 2: b: needs"),
        ([], "a list needs 1 to 200 alternatives"),
        ({"zip": list(range(100_001))}, "may have at most 100,000 values"),
        ({"zip": {"any": list(range(100_001))}}, "may have at most 100,000 values"),
        ([{"zip": {"not": list(range(100_001))}}], "may have at most 100,000 values"),
        ({"tags": {"all": list(range(201))}}, "tags: makes more than 200 conditions"),
        (7, "must name attributes"),
        ("country: DE, AT", "'AT' is no name with a condition"),
        ("country: [DE", "cannot be read near character 12"),
        ("a: 1, a: 2", "'a' is given twice"),
        ("a: &x b", "needs quotes"),
        ("[" * 100, "is nested too deeply"),
    ],
    ids=lambda each: str(each)[:40],
)
def test_a_refusal_names_the_place(targeting, cause):
    with pytest.raises(InputError, match=r"^targeting: ") as caught:
        campaign(targeting=targeting)
    assert cause in str(caught.value)
