"""Guarantees, tiers, sponsorships, schedules and advertisers, over logs of several days."""

from dataclasses import replace

import numpy as np
import pytest

from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.errors import InputError
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.offline.whole_log import WholeLog
from replay.bound import hindsight_bound
from tests.support.flights import deal, fly, log_of, steady
from tests.support.markets import campaign

DAYS = steady(5, 600)
END = "2027-03-05"
EXCHANGE = np.random.default_rng(0).lognormal(1, 1, len(DAYS)).round(3) + 0.001


def guarantee(name="deal", **fields):
    return deal(name, **{"guaranteed": True, "end": END} | fields)


def bound(flown, campaigns):
    return hindsight_bound(WholeLog(flown.replay.stream, campaigns, Horizon()))


@pytest.mark.parametrize("rival", ["campaign", "floor"])
def test_a_guarantee_is_met_evenly_from_the_cheapest_impressions(rival):
    log = log_of(DAYS, 0.5, EXCHANGE if rival == "campaign" else 0)
    if rival == "floor":
        log = replace(log, floor=np.rint(EXCHANGE * 1e9).astype(np.int64))
    flown = fly(log, [guarantee(budget=1000), campaign("exchange")])
    assert flown.total(0) == 1000
    assert flown.by_day(0) == pytest.approx(200, abs=65)
    assert EXCHANGE[flown.winners != 0].sum() > 0.985 * np.sort(EXCHANGE)[1000:].sum()


def test_the_bound_is_over_allocations_that_meet_the_guarantees():
    campaigns = [guarantee(budget=1000), campaign("exchange")]
    flown = fly(log_of(DAYS, 0.5, EXCHANGE), campaigns)
    assert bound(flown, campaigns) == pytest.approx(500 + np.sort(EXCHANGE)[1000:].sum(), rel=1e-4)


def test_a_penalty_is_the_most_that_is_given_up():
    flown = fly(log_of(DAYS, 0.5, EXCHANGE), [guarantee(budget=2500, penalty=1.5), campaign("x")])
    assert EXCHANGE[flown.winners == 0].max() <= 2
    assert flown.total(0) > 0.97 * np.count_nonzero(EXCHANGE < 2)


def test_a_daily_guarantee_is_met_each_day():
    flown = fly(log_of(DAYS, 0.5, EXCHANGE), [guarantee(daily_budget=100, end=None), campaign("x")])
    assert flown.by_day(0).tolist() == [100] * 5


@pytest.mark.parametrize("penalty", [None, 1000])
def test_overbooked_equals_fall_short_in_proportion_after_a_higher_tier(penalty):
    campaigns = [
        guarantee("cheap", budget=3000, penalty=penalty),
        guarantee("dear", budget=1000, penalty=penalty),
        guarantee("first", budget=1000, priority=1),
        campaign("exchange"),
    ]
    flown = fly(log_of(DAYS, 1, 5, 0.1, EXCHANGE), campaigns)
    assert flown.total(2) == 1000
    assert [flown.total(0), flown.total(1)] == pytest.approx([1500, 500], abs=40)


def test_a_paced_campaign_of_a_higher_tier_takes_only_what_its_plan_needs():
    flown = fly(log_of(DAYS, 0.1, 5), [deal(budget=500, end=END, priority=3), campaign("rest")])
    assert flown.total(0) >= 495
    assert flown.by_day(0) == pytest.approx(100, abs=30)
    assert flown.total(0) + flown.total(1) == len(DAYS)


def test_a_deal_plans_for_what_a_sponsorship_leaves():
    campaigns = [campaign("sponsor", share=0.6), guarantee(budget=1000), campaign("exchange")]
    flown = fly(log_of(DAYS, 0.01, 0.5, EXCHANGE), campaigns)
    assert flown.by_day(0) == pytest.approx(360, abs=3)
    assert flown.total(1) == 1000


def test_oversold_sponsorships_fall_short_in_proportion():
    flown = fly(log_of(DAYS, 1, 9), [campaign(share=0.9), campaign("b", share=0.3)])
    assert [flown.total(0), flown.total(1)] == pytest.approx([2250, 750], abs=30)


def test_a_sponsor_that_wins_in_a_capped_ones_turn_keeps_to_its_share():
    campaigns = [campaign(share=0.5, frequency_caps=["1/24h"]), campaign("b", share=0.1)]
    flown = fly(log_of(DAYS, 1, 1, users=np.ones(len(DAYS), np.int64)), campaigns)
    assert flown.total(1) == pytest.approx(300, abs=2)


def test_weights_share_out_equal_scores():
    campaigns = [campaign(weight=2), campaign("b"), campaign("c"), campaign("d", weight=9)]
    flown = fly(log_of(DAYS, 2, 2, 2, 1), campaigns)
    assert [flown.total(n) for n in range(4)] == pytest.approx([1500, 750, 750, 0], abs=5)


def test_a_schedule_ends_the_plan_on_its_last_open_day():
    weekdays = deal(budget=500, end="2027-03-07", schedule=["Mon-Fri 00:00-24:00"])
    campaigns = [weekdays, campaign("rest")]
    flown = fly(log_of(steady(7, 500), 2, 1), campaigns)
    assert flown.total(0) == 500
    assert flown.by_day(0) == pytest.approx([100] * 5 + [0] * 2, abs=25)


def test_the_bound_leaves_closed_hours_out():
    campaigns = [campaign(schedule=["06:00-12:00"])]
    flown = fly(log_of(DAYS, 1), campaigns)
    assert flown.revenue() == bound(flown, campaigns) == pytest.approx(len(DAYS) / 4)


@pytest.mark.parametrize("limit", [{"budget": 1500}, {"daily_budget": 300}])
def test_an_advertisers_budget_is_shared_by_its_campaigns_and_lasts(limit):
    own = {"budget": 2000, "end": END, "advertiser": "acme"}
    campaigns = [deal("a", **own), deal("b", **own), Advertiser.parse({"id": "acme", **limit})]
    flown = fly(log_of(DAYS, np.where(np.arange(len(DAYS)) % 2, 1, 0), 1), campaigns)
    assert 1485 <= flown.revenue() <= 1500
    assert flown.by_day(0) + flown.by_day(1) == pytest.approx(300, abs=100)
    assert bound(flown, campaigns) == pytest.approx(1500, rel=1e-4)


def test_caps_for_a_flight_and_an_advertiser():
    campaigns = [
        campaign(advertiser="acme", frequency_caps=["1/flight"]),
        campaign("b", advertiser="acme"),
        Advertiser.parse({"id": "acme", "frequency_caps": ["3/flight"]}),
    ]
    flown = fly(log_of(DAYS, 2, 1, users=1 + np.arange(len(DAYS)) % 10), campaigns)
    assert (flown.total(0), flown.total(1)) == (10, 20)


def test_an_unknown_advertiser_is_refused():
    with pytest.raises(InputError, match="campaign 'a': unknown advertiser 'acme'"):
        fly(log_of(DAYS, 1), [campaign(advertiser="acme")])


@pytest.mark.parametrize("limit", [{"budget": 1500}, {"daily_budget": 300}])
def test_a_sibling_leaves_a_guarantee_the_advertisers_money(limit):
    campaigns = [
        guarantee(budget=1000, advertiser="acme"),
        campaign("sibling", advertiser="acme"),
        Advertiser.parse({"id": "acme", **limit}),
    ]
    flown = fly(log_of(DAYS, 1, 3), campaigns, log_of(DAYS - 5, 1, 3))
    assert flown.total(0) >= 990
    assert flown.revenue() >= 1450


def test_a_guarantee_works_ahead_of_its_plan_where_it_must():
    campaigns = [
        guarantee(budget=1700),
        guarantee("late", budget=1000, start="2027-03-04"),
        campaign("x"),
    ]
    flown = fly(log_of(DAYS, 1, 1, EXCHANGE), campaigns, log_of(DAYS - 5, 1, 1, EXCHANGE))
    assert (flown.total(0), flown.total(1)) == (1700, 1000)


def test_a_sponsor_that_was_oversold_does_not_catch_up_in_a_lump():
    sponsors = [campaign("stays", share=0.6), campaign("ends", share=0.9, end="2027-03-02")]
    flown = fly(log_of(steady(3, 1000), 0.001, 0.001, 0.001), [*sponsors, campaign("rest")])
    assert flown.by_day(0).tolist() == pytest.approx([400, 400, 600], abs=40)
