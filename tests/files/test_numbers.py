from decimal import Decimal

import pytest

from adalloc.core.errors import InputError
from adalloc.files.numbers import Numbers


def read_all(cells, point_is_usual=False):
    numbers = Numbers(lambda: cells, point_is_usual)
    return [numbers.read(cell) for cell in cells]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,234.50", "$ 7"], ["1234.5", "7"]),
        (["1.234,50 €"], ["1234.5"]),
        (["1\u202f234,5"], ["1234.5"]),
        (["CHF 1'234.50"], ["1234.5"]),
        (["12,34,567"], ["1234567"]),
        (["0,123"], ["0.123"]),
        (["1,8E-05"], ["0.000018"]),
        ([".5", "5."], ["0.5", "5"]),
        (["1,234", "0.5"], ["1234", "0.5"]),
        (["1,234", "0,5"], ["1.234", "0.5"]),
        (["1.234", "2.000.000"], ["1234", "2000000"]),
    ],
)
def test_reads(cells, expected):
    assert read_all(cells) == [Decimal(text) for text in expected]


def test_a_point_needs_no_clue_where_it_is_usual():
    assert read_all(["1.234"], point_is_usual=True) == [Decimal("1.234")]
    assert read_all(["1.234", "0,5"], point_is_usual=True)[0] == 1234


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1,234", "12"], "'1,234' is ambiguous: it may be 1234 or 1.234"),
        (["1.234"], "ambiguous"),
        (["0.5", "0,5"], "keep to one style"),
        (["$5", "€5"], "keep to one currency"),
        *(([text], "not a number") for text in ["1,23,4", "5k", "5%", "(5)", "NaN", ".", "$", ""]),
    ],
)
def test_refuses(cells, cause):
    with pytest.raises(InputError, match=cause):
        read_all(cells)
