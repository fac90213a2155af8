from datetime import UTC, datetime

import numpy as np
import pytest

from adalloc.core.campaigns.opening_hours import open_times
from adalloc.core.campaigns.schedules import Schedules
from adalloc.core.durations import DAY, HOUR
from adalloc.core.errors import InputError
from tests.support.markets import campaign
from tests.support.service import at


@pytest.mark.parametrize(
    ("entries", "zone", "since", "edges"),
    [
        (["Sat 22:00-02:00"], "UTC", "2027-03-06", ["06 22:00", "07 02:00"]),
        (["sun 23:00-01:00"], "UTC", "2027-03-01", ["01 00:00", "01 01:00"]),
        (["Sun-Mon", "Tue 00:00-9:30"], "Asia/Kolkata", "2027-03-06", ["06 18:30", "09 00:00"]),
        (["Mon, Wednesday 9:00-10:00"], "UTC", "2027-03-02", ["03 09:00", "03 10:00"]),
        # The clocks go forward at 01:00 UTC, and back at 01:00 UTC.
        (["Sat-Sun 09:00-10:00"], "Europe/Berlin", "2027-03-27",
         ["27 08:00", "27 09:00", "28 07:00", "28 08:00"]),
        (["Sun 01:00-02:30"], "Europe/Berlin", "2027-03-27", ["28 00:00", "28 01:00"]),
        (["Sun 02:00-02:30"], "Europe/Berlin", "2027-10-30",
         ["31 00:00", "31 00:30", "31 01:00", "31 01:30"]),
    ],
)  # fmt: skip
def test_a_schedule_follows_the_wall_clock(entries, zone, since, edges):
    start = at(f"{since}T00:00Z")
    times = open_times(entries, zone, start, start + 3 * DAY)
    assert [f"{datetime.fromtimestamp(each, UTC):%d %H:%M}" for each in times] == edges


@pytest.mark.parametrize(
    "entry", ["", "Mo-Fr", "Mon 9-17", "Mon 09:00", "24:00-01:00", "Mon-Tue-Wed", "09:00-09:00"]
)
def test_what_is_no_schedule_is_refused(entry):
    with pytest.raises(InputError, match=r"schedule\.0: "):
        campaign(schedule=[entry])


def test_shares_of_time_and_the_next_change():
    schedules = Schedules([campaign(), campaign(schedule=["09:30-11:00"])])
    hours = at("2027-03-01T08:00Z") + HOUR * np.arange(4)
    assert schedules.open_shares(hours, hours + HOUR).T.tolist() == [[1] * 4, [0, 0.5, 1, 0]]
    states = [schedules.at(each) for each in hours[1:3]]
    assert [(is_open.tolist(), until) for is_open, until in states] == [
        ([True, False], hours[1] + HOUR / 2),
        ([True, True], hours[3]),
    ]
