"""Laying a few campaigns at a time gives what laying all of them does."""

from copy import deepcopy

import numpy as np
import pytest

from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.durations import HOUR
from adalloc.core.pacing.plan import PLANNED, Plan, Prices
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.verdict import Verdict
from tests.support.flights import MONDAY
from tests.support.markets import campaign

NOW = MONDAY + 10.5 * HOUR
FIELDS = {"budget": 100, "daily_budget": 20, "end": "2027-03-09", "advertiser": "acme"}


@pytest.fixture
def table():
    parties = [Advertiser.parse({"id": "acme"}), *(campaign(f"c{n}", **FIELDS) for n in range(6))]
    table = CampaignTable()
    table.define({n: (each, PlanOrigin(MONDAY)) for n, each in enumerate(parties)}, NOW)
    return table


@pytest.fixture
def prices():
    planned = np.zeros(4, PLANNED)
    planned["number"], planned["priced"] = [1, 2, 5, 9], True
    shares = np.array([[0.1], [0.2], [0.5], [1]]) * np.ones(168)
    return Prices(base_price=[1.0, 2.0, 3.0], plan=Plan(NOW - 100, planned, np.ones(168), shares))


def test_a_plan_can_be_taken_up_in_parts(table, prices):
    whole = deepcopy(table)
    whole.apply_plan(prices, NOW, 200)
    for first in range(0, 7, 2):
        table.apply_plan(prices, NOW, 200, slice(first, first + 2))
    assert str(table.rows.tolist()) == str(whole.rows.tolist())  # as text, where NaN equals NaN
    assert table.rows["seen"] == pytest.approx([0, 20, 40, 0, 0, 100, 0])
    assert table.rows["day"]["due"][5] == pytest.approx(0.5 * (13.5 * HOUR + 100))


def test_an_edit_lays_only_its_own_campaign(table, prices):
    table.apply_plan(prices, NOW)
    edited = campaign("c1", **FIELDS | {"timezone": "Asia/Kolkata"})
    table.define({2: (edited, PlanOrigin(NOW + 60))}, NOW + 60)
    assert table.rows["foreseen_at"][[1, 2, 5]].tolist() == [NOW, NOW + 60, NOW]
    assert table.lines()["day"][1][[1, 2]].tolist() == [MONDAY + 24 * HOUR, MONDAY + 18.5 * HOUR]


def test_an_advertisers_pause_reaches_its_campaigns(table):
    table.define({0: (Advertiser.parse({"id": "acme", "paused": True}), PlanOrigin(NOW))}, NOW)
    assert set(table.rows["halt"][1:]) == {Verdict.ADVERTISER_PAUSED}


def test_an_edit_after_midnight_starts_the_day_for_all(table):
    table.define({1: (campaign("c0", **FIELDS), PlanOrigin(MONDAY))}, MONDAY + 25 * HOUR)
    assert set(table.lines()["day"][0]) == {MONDAY + 24 * HOUR}
