"""Which requests a campaign wants: checking what its owner wrote, and reducing that to tests.

Targeting is stored in the shape in which it was given, with each value as text. A *clause* is one
mapping of it. The campaign matches a request if all the tests of some clause pass.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import inf
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, WithJsonSchema

from adalloc.core.campaigns.attributes import COMPARED_LENGTH, folded, name_key, text_of, value_key
from adalloc.core.campaigns.spelling import spelt_in_a_rule
from adalloc.core.campaigns.targeting_text import parse_targeting_text
from adalloc.core.errors import InputError, describe_unknown

MAX_CLAUSES = 200
MAX_TESTS = 200  # in one clause: one for each key of a condition, and for each value of `all`
MAX_VALUES = 100_000  # of one campaign

_LISTS, _BOUNDS = ("any", "all", "not"), ("min", "max")
_MAX_TEXT_LENGTH = 40 * MAX_VALUES
_MAX_BOUND = 1e15


class Test(NamedTuple):
    """It is hit by a value that equals one of `exact`, starts with one of `prefixes`, or is a
    number within `bounds`. It passes if it is hit, or where it `refuses`, if it is not."""

    name: str  # as the owner wrote it
    exact: frozenset[bytes] = frozenset()
    prefixes: frozenset[bytes] = frozenset()
    bounds: tuple[float, float] | None = None
    refuses: bool = False


def clauses_of(targeting: Any) -> list[list[Test]]:
    """Of checked targeting."""
    mappings = targeting if isinstance(targeting, list) else [targeting]
    return [[test for each in own.items() for test in reduced_to_tests(*each)] for own in mappings]


def check_targeting(given: object) -> object:
    """Its stored form. Raises InputError, which names the place."""
    if isinstance(given, str):
        if len(given) > _MAX_TEXT_LENGTH:
            raise InputError(f"may have at most {_MAX_TEXT_LENGTH:,} characters")
        given = parse_targeting_text(given)
    if _count_values(given, depth=3) > MAX_VALUES:
        raise InputError(f"may have at most {MAX_VALUES:,} values")
    if not isinstance(given, list):
        return None if given is None else _clause(given) or None
    if not 0 < len(given) <= MAX_CLAUSES:
        raise InputError(f"a list needs 1 to {MAX_CLAUSES} alternatives; null is everything")
    clauses = []
    for place, clause in enumerate(given, 1):
        with _at(f"alternative {place}"):
            clauses.append(_clause(clause))
    return clauses


Targeting = Annotated[
    Any,
    BeforeValidator(check_targeting),
    WithJsonSchema({"anyOf": [{"type": each} for each in ("object", "array", "string", "null")]}),
]


def _clause(given: object) -> dict[str, object]:
    if not isinstance(given, Mapping):
        raise InputError("must name attributes and their conditions, as in {country: DE}")
    clause, keys, count = {}, set(), 0
    for name, condition in given.items():
        with _at(name := text_of(name)):
            if (key := name_key(name)) in keys:
                raise InputError("is given twice")
            if not name.isprintable():
                raise InputError("a name must not hold control characters")
            keys.add(key)
            clause[name] = _condition(condition)
            tests = reduced_to_tests(name, clause[name], as_typed=True)
            if (count := count + len(tests)) > MAX_TESTS:
                raise InputError(f"makes more than {MAX_TESTS} conditions that must all hold")
            check_can_hold(tests)
    return clause


def _condition(given: object) -> object:
    if not isinstance(given, Mapping):
        return _values(given)
    if not given:
        raise InputError("needs one of any, all, not, min and max")
    condition = {}
    for key, inner in given.items():
        if key not in _LISTS + _BOUNDS:
            unknown = describe_unknown("key", str(key), _LISTS + _BOUNDS)
            raise InputError(f"{unknown} (a condition has any, all, not, min and max)")
        with _at(key):
            condition[key] = _values(inner) if key in _LISTS else _bound(inner)
    return condition


def _values(given: object) -> str | list[str]:
    if not isinstance(given, list):
        return _value(given)
    if not given:
        raise InputError("needs at least one value")
    return list(map(_value, given))


def _value(given: object) -> str:
    if given is None or not (text := text_of(given)):
        raise InputError("has an empty value, which no request has; {not: '*'} asks for none")
    if text.endswith("*") and len(folded(text)) > COMPARED_LENGTH:
        raise InputError(f"a value that ends in * may have at most {COMPARED_LENGTH} characters")
    return text


def _bound(given: object) -> float:
    try:
        if not isinstance(given, bool) and abs(bound := float(str(given))) <= _MAX_BOUND:
            return int(bound) if bound.is_integer() else bound
    except ValueError:
        pass
    raise InputError(f"must be a number, of at most {_MAX_BOUND:g} either way")


def values_in(condition: Any) -> list[str]:
    return [value for values in _lists_of(condition).values() for value in values]


def reduced_to_tests(name: str, condition: Any, as_typed: bool = False) -> list[Test]:
    def test(values: list[str]) -> Test:
        # The typed spelling stays, since a stored sample may be older than a speller.
        spelt = () if as_typed else (spelt_in_a_rule(key, value) for value in values)
        return _test(name, list({*values, *spelt}))

    key, lists = name_key(name), _lists_of(condition)
    tests = [test([value]) for value in lists.get("all", ())]
    if "any" in lists:
        tests.append(test(lists["any"]))
    if isinstance(condition, Mapping) and ("min" in condition or "max" in condition):
        tests.append(Test(name, bounds=(condition.get("min", -inf), condition.get("max", inf))))
    if "not" in lists:
        tests.append(test(lists["not"])._replace(refuses=True))
    return tests


def _lists_of(condition: Any) -> dict[str, list[str]]:
    keys = condition if isinstance(condition, Mapping) else {"any": condition}
    given = ((key, keys[key]) for key in _LISTS if key in keys)
    return {key: [own] if isinstance(own, str) else own for key, own in given}


def _test(name: str, values: list[str]) -> Test:
    exact = [value for value in values if not value.endswith("*")]
    exact += [value[:-2] for value in values if value.endswith("/*")]  # `sport/*` takes `sport` too
    prefixes = (value_key(value)[:-1] for value in values if value.endswith("*"))
    return Test(name, frozenset(map(value_key, filter(None, exact))), frozenset(prefixes))


def check_can_hold(tests: list[Test]) -> None:
    refused = tests[-1] if tests[-1].refuses else Test("")

    def refuses_all_from(text: bytes) -> bool:
        lengths = range(len(text) + 1) if refused.prefixes else ()
        return any(text[:length] in refused.prefixes for length in lengths)

    for test in (test for test in tests if not test.refuses):
        if test.bounds and test.bounds[0] > test.bounds[1]:
            raise InputError("can never hold, since min is above max")
        allowed = (test.exact - refused.exact) | test.prefixes | ({b""} if test.bounds else set())
        if all(map(refuses_all_from, allowed)):
            raise InputError("can never hold, since `not` refuses what it asks for")


def _count_values(given: object, depth: int) -> int:
    """It stops early, since a file's aliases can make a short text stand for billions."""
    inner = (
        given.values() if isinstance(given, Mapping) else given if isinstance(given, list) else None
    )
    if inner is None or not depth:
        return 1 if inner is None else len(inner)
    count = 0
    for each in inner:
        if (count := count + _count_values(each, depth - 1)) > MAX_VALUES:
            break
    return count


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place[:100]}: {error}") from None
