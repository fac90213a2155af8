import pytest

from adalloc.files.traffic import read_traffic_shares

HEADER = "day_of_week,hour,share\n"
ROWS = [f"{hour // 24 + 1},{hour % 24},{hour}.5\n" for hour in range(168)]
WEEK = HEADER + "".join(ROWS)


@pytest.mark.parametrize(
    ("content", "scale"),
    [
        (HEADER + "".join(reversed(ROWS)), 1),
        (WEEK.replace(",", ";").replace(".", ",").replace("day_of_week", "Day of week"), 1),
        (WEEK.replace(".5", ".5%"), 100),
    ],
    ids=["reversed", "german", "percent"],
)
def test_reads(save, content, scale):
    shares = read_traffic_shares(save("week.csv", content))
    assert shares == [(hour + 0.5) / scale for hour in range(168)]


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ("", ": has no row for day 7, hour 23"),
        ("1,0,1", ", line 169: day 1, hour 0 appears twice"),
        ("0,23,1", ", line 169: day_of_week: '0' is not a whole number from 1 (Monday)"),
        ("7,24,1", ", line 169: hour: '24'"),
        ("7,23,-1", ", line 169: share: must be a finite number, zero or more"),
        ("7,23,1e9999", ", line 169: share: must be a finite number"),
    ],
)
def test_refuses(save, refusal, last_row, message):
    path = save("week.csv", HEADER + "".join(ROWS[:-1]) + last_row)
    assert refusal(read_traffic_shares, path).startswith(message)
