"""Forecasts and inventory for audiences that no campaign has bid on yet."""

from decimal import Decimal

import numpy as np
import pytest

from adalloc.core.campaigns.inventory_question import InventoryQuestion
from adalloc.core.durations import DAY
from adalloc.core.traffic.stream import Stream
from pricing_job.planning.horizon import Horizon
from replay.forecasting import forecast_from_log
from tests.support.audiences import requests_of
from tests.support.flights import MONDAY, deal, fly, steady
from tests.support.markets import LogInMemory

END = "2027-03-04"
BOOKED = [deal("ski", budget=1000, end=END, guaranteed=True, cpm=4, targeting={"section": "sport"})]


def site(days):
    """2,400 requests a day: a quarter for sport, and news only by day. One in 400 is from Malta."""
    random = np.random.default_rng(len(days))
    is_sport, is_day = random.random(len(days)) < 0.25, days % 1 >= 0.5
    section = np.where(is_sport, "sport", np.where(is_day, "news", "home"))
    country = random.choice(["DE", "AT", "MT"], len(days), p=[0.6975, 0.3, 0.0025])
    requests = [
        {"section": s, "country": c, "tags": ["a", "b"]}
        for s, c in zip(section, country, strict=True)
    ]
    return requests_of(days, requests, random.uniform(0, 0.004, len(days)))


def ask(*entries, size=8000):
    return forecast_from_log(
        entries, Stream(LogInMemory(site(steady(7, 2400) - 7))), BOOKED, Horizon(), size
    )


def new(**fields):
    return {"id": "new", "unit": "impressions", "cpm": Decimal(5), "end": END} | fields


def test_a_new_deal_is_forecast_from_its_targeting():
    answer = ask(new(targeting={"section": "sport", "country": "DE"}, budget=900, guaranteed=True))
    own = answer["campaigns"]["new"]
    assert own["matched"] == pytest.approx(4 * 2400 * 0.25 * 0.6975, rel=0.06)
    assert own["available"] == pytest.approx(2400 - 1000, rel=0.08)
    assert (own["expected"], own["matched_range"], answer["warnings"]) == (900, None, [])


def test_an_audience_with_its_own_hours_fills_a_daily_budget():
    own = ask(new(targeting={"section": "news"}, daily_budget=500))["campaigns"]["new"]
    assert own["matched"] == pytest.approx(4 * 900, rel=0.06)
    assert own["expected"] == pytest.approx(4 * 500, rel=0.03)


def test_changed_targeting_is_forecast_afresh():
    own = ask({"id": "ski", "targeting": {"section": "sport", "country": "AT"}})["campaigns"]["ski"]
    assert own["expected_before"] == 1000
    assert own["expected"] == pytest.approx(2400 * 0.3, rel=0.1)


def test_like_borrows_the_bids_of_a_stored_rate_and_targeting_narrows_them():
    own = ask(new(cpm=None, like="ski", targeting={"country": "AT"}))["campaigns"]["new"]
    assert own["matched"] == pytest.approx(2400 * 0.3, rel=0.1)


def test_a_narrow_audience_gets_a_range():
    answer = ask(new(targeting={"country": "MT"}))
    low, high = answer["campaigns"]["new"]["matched_range"]
    assert 5 < low < 4 * 2400 * 0.0025 < high < 60
    assert "the history is thin for 'new'" in answer["warnings"][-1]


def test_a_misspelling_is_named():
    assert "did you mean 'section'?" in ask(new(targeting={"sektion": "news"}))["warnings"][0]


def inventory(by):
    return ask(*InventoryQuestion.of(by, MONDAY, MONDAY + 4 * DAY, MONDAY).entries)


def test_inventory_shows_what_guarantees_have_booked():
    answer = inventory("section, Country")
    rows = {(row["section"], row["country"]): row for row in answer["inventory"]}
    assert answer["requests"] == pytest.approx(9600, rel=0.01)
    assert rows["sport", "de"]["requests"] == pytest.approx(9600 * 0.25 * 0.6975, rel=0.06)
    assert sum(row["booked"] for row in rows.values()) == pytest.approx(1000, rel=0.05)
    assert rows["news", "de"]["available"] == rows["news", "de"]["requests"]


def test_inventory_by_a_list_or_an_unknown_name():
    answer = inventory("tags,contry")
    assert [(row["tags"], row["contry"], row["requests"]) for row in answer["inventory"]] == [
        (tag, None, answer["requests"]) for tag in "ab"
    ]
    assert answer["warnings"] == [
        "contry: no sampled request has this attribute; did you mean 'country'?"
    ]


def test_a_replay_meets_a_guarantee_from_attributes_and_floors():
    log = site(steady(4, 2400))
    flown = fly(log, BOOKED, site(steady(7, 2400) - 7))
    assert flown.total(0) == 1000
    assert all(b"sport" in text for text in log.attributes[flown.winners == 0])
    assert log.floor[flown.winners == 0].mean() < 0.001e9
