import pytest

from adalloc.core.errors import InputError
from adalloc.files.dates import Dates


def read_all(cells):
    dates = Dates(lambda: cells)
    return [dates.read(cell).isoformat() for cell in cells]


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["2026-03-04"], "2026-03-04"),
        (["2026/3/4"], "2026-03-04"),
        (["20260304"], "2026-03-04"),
        (["04.03.2026"], "2026-03-04"),
        (["March 4, 2026"], "2026-03-04"),
        (["04-Mar-26"], "2026-03-04"),
        (["03/03/2026"], "2026-03-03"),
        (["03/04/2026", "13/04/2026"], "2026-04-03"),
        (["03/04/26", "4/13/26"], "2026-03-04"),
        (["3/14/2026 6:30 PM"], "2026-03-14T18:30:00"),
        (["4 Mar 2026 00:00"], "2026-03-04T00:00:00"),
        (["20260304183000"], "2026-03-04T18:30:00"),
        (["2026-03-04 18:30:00 UTC"], "2026-03-04T18:30:00+00:00"),
        (["Wed, 04 Mar 2026 18:30:00 GMT+2"], "2026-03-04T18:30:00+02:00"),
        (["1772649000"], "2026-03-04T18:30:00+00:00"),
        (["1772649000250"], "2026-03-04T18:30:00.250000+00:00"),
    ],
)
def test_reads(cells, first):
    assert read_all(cells)[0] == first


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["03/04/2026", "2026-04-13"], "ambiguous: it may be 2026-04-03 or 2026-03-04"),
        (["13/04/2026", "04/13/2026"], "keep to one style"),
        (["March 2026"], "not a date"),
        (["4 March"], "not a date"),
        (["2026-13-01"], "not a date"),
        (["2026-02-30"], "not a date"),
        (["2026-03-04 18:30 CST"], "not a date"),
        (["46085"], "not a date"),
    ],
)
def test_refuses(cells, cause):
    with pytest.raises(InputError, match=cause):
        read_all(cells)
