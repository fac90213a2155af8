import pytest

from adalloc.core.campaigns.edits import merge_file
from adalloc.core.days import day_at
from adalloc.core.errors import InputError
from tests.support.markets import campaign
from tests.support.service import at


@pytest.mark.parametrize(
    ("fields", "end"),
    [
        ({"end": "2030-01-31"}, "2030-02-01T00:00:00+00:00"),
        ({"end": "2030-01-31", "timezone": "Asia/Kolkata"}, "2030-02-01T00:00:00+05:30"),
        ({"end": "2030-07-01T09:00", "timezone": "Europe/Berlin"}, "2030-07-01T09:00:00+02:00"),
        ({"end": "2030-07-01T09:00Z", "timezone": "Europe/Berlin"}, "2030-07-01T09:00:00+00:00"),
        ({"end": "9999-12-31"}, "9999-12-30T00:00:00+00:00"),
    ],
)
def test_an_end_is_placed_in_the_campaigns_zone(fields, end):
    assert campaign(**fields).end.isoformat() == end


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"frequency_cap": ["1/1h"]},
            "unknown field 'frequency_cap'; did you mean 'frequency_caps'",
        ),
        ({"frequency_caps": ["0/1h"]}, "frequency_caps.0: .*count"),
        ({"frequency_caps": ["2 a day"]}, "frequency_caps.0: .*3/day, 2/12h"),
        ({"budget": -1}, "budget: must not be negative"),
        ({"budget": "10"}, "budget: must be a number"),
        ({"timezone": "Europe/Berln"}, "timezone: .*Europe/Berlin"),
        ({"start": "2030-02-01", "end": "2030-01-01"}, "end: must be after start"),
        ({"end": 1700000000}, "end: must be an ISO 8601"),
        ({"paused": "yes"}, "paused: "),
        ({"id": "a\nb"}, "id: .*control"),
    ],
)
def test_a_wrong_field_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        campaign(**fields)


@pytest.mark.parametrize(
    ("moment", "zone", "hours"),
    [
        ("2026-03-29T12:00Z", "Europe/Berlin", 23),
        ("2026-10-25T12:00Z", "Europe/Berlin", 25),
        ("2026-09-06T15:00Z", "America/Santiago", 23),  # its midnight does not exist
    ],
)
def test_days_follow_clock_changes(moment, zone, hours):
    day = day_at(at(moment), zone)
    assert day.end - day.start == hours * 3600


def test_a_restart_applies_only_what_changed_in_the_file():
    last_filed, live = campaign(budget=10, name="Old"), campaign(budget=99, name="Old", paused=True)
    assert merge_file(live, last_filed, last_filed) == live
    assert merge_file(live, last_filed, campaign(budget=10, name="New")) == live.with_changes(
        {"name": "New"}
    )
