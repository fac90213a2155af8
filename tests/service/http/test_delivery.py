"""Delivery by local hours and days, over HTTP and from the command."""

import csv
from urllib.parse import urlencode

import openpyxl
import pytest

from adalloc.store.catalog.editor import KEPT_EDITS
from tests.support.command import adalloc, refusal_of, result_of


def deliver(service, *moments, values=None):
    for moment in moments:
        service.move_clock(to=f"2026-{moment}Z")
        service.allocate(values or {"a": 1})


def counts(service, **query):
    rows = service.ask("GET", f"/delivery?{urlencode(query)}")["delivery"]
    return {
        row.get(query.get("by", "hour"), row["campaign_id"]): row["impressions"] for row in rows
    }


@pytest.mark.parametrize("only", [{}, {"campaign_id": "a"}])
@pytest.mark.parametrize(
    ("timezone", "before", "midnight"),
    [("Asia/Kolkata", "18:29:59", "18:30"), ("Asia/Kathmandu", "18:14:59", "18:15")],
)
def test_a_local_day_ends_at_its_own_midnight(service, timezone, before, midnight, only):
    service.put("a")
    deliver(service, f"03-02T{before}", f"03-02T{midnight}", "03-03T09:00")
    asked = {"timezone": timezone, **only}
    assert counts(service, by="day", **asked) == {"2026-03-02": 1, "2026-03-03": 2}
    assert counts(service, by="total", since="2026-03-03", through="2026-03-03", **asked) == {
        "a": 2
    }
    assert counts(service, by="total", through="2026-03-02", **asked) == {"a": 1}
    assert counts(service, by="total", since="20260303", through="20260303", **asked) == {"a": 2}
    assert [hour[11:19] for hour in counts(service, **asked)] == [
        "23:00:00",
        "00:00:00",
        "14:00:00",
    ]


@pytest.mark.parametrize("cut", ["18:00", "18:07", "18:30", "18:30:01", "18:59"])
def test_adjoining_periods_count_each_impression_once(service, cut):
    service.put("a")
    deliver(service, *(f"03-02T18:{minute:02}" for minute in range(0, 60, 5)))
    halves = (counts(service, **{side: f"2026-03-02T{cut}Z"}) for side in ("until", "since"))
    assert sum(sum(half.values()) for half in halves) == 12


def test_a_day_of_twenty_five_hours(service):
    service.put("a")
    deliver(service, "10-24T22:00", "10-25T00:30", "10-25T01:30", "10-25T22:59", "10-25T23:00")
    assert counts(service, by="day", timezone="Europe/Berlin") == {"2026-10-25": 4, "2026-10-26": 1}
    assert list(counts(service, timezone="Europe/Berlin"))[1:3] == [
        "2026-10-25T02:00:00+02:00",
        "2026-10-25T02:00:00+01:00",
    ]


def test_an_advertisers_delivery_as_csv(service):
    service.advertiser("acme", "PUT")
    service.put("a", advertiser="acme")
    service.put("b")
    service.batch([{"values": {"a": 2}}, {"values": {"b": 1}}])
    text = service.http.get("/delivery.csv?advertiser=acme&by=day").text
    assert text == "day,campaign_id,spent,impressions,revenue\n2026-03-02,a,2,1,2\n"


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("timezone=Mars", 422),
        ("by=week", 422),
        ("until=2026-03-03&through=2026-03-03", 422),
        ("advertiser=nobody", 404),
        ("since=0001-01-01&through=9999-12-31&timezone=Asia/Tokyo", 200),
    ],
)
def test_odd_queries(service, query, status):
    assert service.send("GET", f"/delivery?{query}").status_code == status


def test_an_edit_of_the_budget_leaves_past_reports_as_they_were(service, redis):
    service.put("a", daily_budget=2, unit="impressions", pacing="asap")
    deliver(service, "03-02T18:00", "03-02T19:00", values={"a": 1})
    service.move_clock(to="2026-03-03T09:00Z")
    service.patch("a", daily_budget=1)
    for n in range(KEPT_EDITS):
        service.patch("a", name=str(n))
    deliver(service, "03-03T18:00", values={"a": 1})
    store = {"redis_url": redis.url, "key_prefix": service.store.prefix, "max_clock_skew": "off"}
    days = result_of("report", "--by", "day", **store)["delivery"]
    assert [(row["goal"], row["share_of_goal"]) for row in days] == [(2, 1), (1, 1)]


def test_the_report_command(service, redis, tmp_path):
    service.put("=1+1", name="@SUM(A1)\x07", budget=8, unit="impressions", pacing="asap")
    deliver(service, "03-02T18:00", "03-02T19:00", values={"=1+1": 0.004})
    store = {"redis_url": redis.url, "key_prefix": service.store.prefix, "max_clock_skew": "off"}
    days = result_of("report", "--by", "day", "--timezone", "Asia/Kolkata", **store)["delivery"]
    assert [(row["day"], row["ecpm"], row["share_of_goal"]) for row in days] == [
        ("2026-03-02", 4, 0.125),
        ("2026-03-03", 4, 0.125),
    ]
    assert "25.0%" in adalloc("report", "--by", "total", **store).stdout
    for name in ("report.csv", "report.xlsx"):
        assert adalloc("report", "--by", "total", "-o", tmp_path / name, **store).returncode == 0
    [row] = csv.DictReader((tmp_path / "report.csv").read_text("utf-8-sig").splitlines())
    assert (row["campaign_id"], row["revenue"]) == ("'=1+1", "0.008")
    cells = openpyxl.load_workbook(tmp_path / "report.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in cells[:4]] == [
        ("=1+1", "s"),
        ("@SUM(A1) ", "s"),
        ("impressions", "s"),
        (2, "n"),
    ]
    assert "must end in" in refusal_of("report", "-o", tmp_path / "report.pdf", **store)


def test_campaigns_that_delivered_nothing_have_rows_for_the_days_of_their_flights(service):
    service.put("a")
    service.put("idle", start="2026-03-03", end="2026-03-05", timezone="Asia/Tokyo")
    service.put("later", start="2026-04-01")
    service.put("deleted")
    service.send("DELETE", "/campaigns/deleted")
    deliver(service, "03-03T01:00", "03-05T01:00")
    service.move_clock(to="2026-03-06T01:00Z")
    assert counts(service, by="total") == {"a": 2}
    assert counts(service, by="total", include_idle=True) == {"a": 2, "idle": 0}
    assert counts(service, by="total", include_idle=True, since="2026-03-06") == {"a": 0}
    assert counts(service, by="total", include_idle=True, campaign_id="idle") == {"idle": 0}
    days = service.ask("GET", "/delivery?by=day&include_idle=true&timezone=Asia/Tokyo")["delivery"]
    assert [f"{row['day'][-1]} {row['campaign_id']} {row['impressions']}" for row in days] == [
        *("2 a 0", "3 a 1", "3 idle 0", "4 a 0", "4 idle 0", "5 a 1", "5 idle 0", "6 a 0")
    ]
