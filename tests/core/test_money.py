from decimal import Decimal

import pytest

from adalloc.core.errors import InputError
from adalloc.core.money import format_nanos, to_nanos, to_units


@pytest.mark.parametrize(
    ("amount", "nanos"),
    [
        (0.000018, 18_000),
        (0.1 + 0.2, 300_000_000),
        (7_999_999_999.0, 7_999_999_999 * 10**9),
        (Decimal("7999999999.999999999"), 8 * 10**18 - 1),
        (Decimal("0.0000000005"), 1),
        (Decimal("1e-999999"), 0),
    ],
)
def test_amounts_become_the_nearest_nano_unit(amount, nanos):
    assert to_nanos(amount) == nanos
    assert to_nanos(to_units(nanos)) == nanos


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        (-1, "negative"),
        (float("nan"), "finite"),
        (9e9 + 1, "at most"),
        ("1", "number"),
        (True, "number"),
    ],
)
def test_what_is_no_amount_is_refused(amount, cause):
    with pytest.raises(InputError, match=cause):
        to_nanos(amount)


def test_text_is_plain():
    assert [format_nanos(n) for n in (18_000, 10**10, 0, -5)] == [
        "0.000018",
        "10",
        "0",
        "-0.000000005",
    ]
