"""A publisher's ordinary work: flat rates, set hours, overlapping flights and odd traffic."""

import numpy as np
import pytest

from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.stream import Stream
from adalloc.core.tuning import BAND
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.offline.whole_log import WholeLog
from replay.bound import hindsight_bound
from replay.synthetic.month import DAYS, SyntheticMonth
from tests.support.flights import deal, fly, log_of, steady
from tests.support.markets import LogInMemory, campaign

REST = campaign("rest")


def bound_of(log, campaigns):
    return hindsight_bound(WholeLog(Stream(LogInMemory(log)), campaigns, Horizon()))


def scattered(days, per_day, first_day=0):
    return first_day + np.sort(np.random.default_rng(0).uniform(0, days, days * per_day))


@pytest.mark.parametrize("rest", [0.001, 0.005, 0], ids=["a low rival", "an equal one", "alone"])
def test_a_flat_deal_is_spread_over_its_flight(rest):
    flown = fly(log_of(steady(10, 600), rest, 0.005), [REST, deal(budget=100, end="2027-03-10")])
    assert flown.total(1) == 100
    off_the_line = np.abs(flown.by_day(1).cumsum() - np.arange(10, 101, 10)).max()
    assert off_the_line <= 100 * BAND + 2


def test_a_campaign_whose_bids_come_in_the_morning_gets_its_daily_budget():
    days = steady(7, 720)
    morning = 0.005 * ((days % 1 >= 0.25) & (days % 1 < 0.5))
    flown = fly(log_of(days, 0.001, morning), [REST, deal(daily_budget=30)])
    assert flown.by_day(1)[1:].tolist() == [30] * 6


def test_equal_campaigns_share_what_there_is():
    equals = [deal(f"c{n}", budget=1000, end="2027-03-05") for n in range(4)]
    flown = fly(log_of(steady(5, 400), *[0.002] * 4), equals)
    assert [flown.total(n) for n in range(4)] == pytest.approx([500] * 4, abs=5)


def test_the_bound_of_one_day_counts_one_daily_budget():
    days = np.append(steady(1, 96), 1 - 1 / 86400)
    assert bound_of(log_of(days, 1), [deal(daily_budget=10)]) == pytest.approx(10, rel=1e-4)


def test_the_bound_keeps_each_days_budget():
    days = steady(2, 50)
    log = log_of(days, np.where(days < 1, 3, 1))
    assert bound_of(log, [deal(daily_budget=10)]) == pytest.approx(40, rel=1e-4)
    assert bound_of(log, [deal(daily_budget=10, budget=15)]) == pytest.approx(35, rel=1e-4)


def test_a_deal_goes_ahead_before_a_better_one_starts():
    """From the eighth day the better deal needs every impression. The band lets 6 points move."""
    campaigns = [
        deal(budget=1000, end="2027-03-10"),
        deal("better", budget=3 * 400, start="2027-03-08", end="2027-03-10"),
    ]
    train = log_of(steady(7, 400) - 7, 0.002, 0.009)
    flown = fly(log_of(steady(10, 400), 0.002, 0.009), campaigns, train)
    assert flown.by_day(0)[:7].sum() == pytest.approx(760, abs=25)
    assert flown.total(1) >= 0.98 * 1200


def test_a_deal_that_was_outbid_catches_up_well_before_its_last_days():
    days = steady(10, 600)
    log = log_of(days, np.where(days < 3, 0.009, 0.001), 0.005)
    by_day = fly(log, [REST, deal(budget=1000, end="2027-03-10")]).by_day(1)
    assert by_day[:3].sum() == 0
    assert by_day[:4].sum() >= 400 - 100
    assert by_day.sum() == 1000


@pytest.mark.parametrize("spike_day", [-2, 0, 2])
def test_one_busy_hour_is_not_taken_for_a_pattern(spike_day):
    days = np.sort(np.append(scattered(14, 1200, -7), spike_day + 0.4 + steady(1, 3000) / 24))
    train = log_of(days[days < 0], 0.001, 0.005) if spike_day < 0 else None
    log = log_of(days[days >= 0], 0.001, 0.005)
    assert fly(log, [REST, deal(budget=6000, end="2027-03-07")], train).total(1) >= 0.99 * 6000


def test_an_outage_is_neither_learned_nor_made_up_in_a_lump():
    days = scattered(14, 600)
    days = days[(days < 3) | (days >= 4)]
    by_day = fly(log_of(days, 0.001, 0.005), [REST, deal(budget=1300, end="2027-03-14")]).by_day(1)
    assert by_day.sum() == 1300
    assert np.delete(by_day, 3) == pytest.approx(100, abs=35)


def test_thin_traffic_still_delivers_evenly():
    flown = fly(log_of(scattered(10, 12), 0.001, 0.005), [REST, deal(budget=30, end="2027-03-10")])
    assert flown.total(1) >= 29
    assert np.abs(flown.by_day(1).cumsum() - np.arange(3, 31, 3)).max() <= 5


def test_a_flight_of_a_year_takes_its_share_of_a_week():
    flown = fly(
        log_of(scattered(7, 1200), 0.001, 0.005), [REST, deal(budget=36_500, end="2028-02-28")]
    )
    assert flown.by_day(1) == pytest.approx(100, abs=45)


def test_a_deal_is_planned_though_the_ad_server_bids_for_it_only_once_it_runs():
    days, random = steady(12, 1000), np.random.default_rng(0)
    values = random.lognormal(-5, 0.6, len(days)).round(6) * (days >= 8)
    campaigns = [REST, deal(budget=400, start="2027-03-09", end="2027-03-12")]
    log = log_of(days, 0.001, values)
    flown = fly(log, campaigns)
    assert flown.total(1) == 400
    assert values[flown.winners == 1].sum() >= 0.96 * np.sort(values)[-400:].sum()


def test_days_before_the_ad_server_began_to_bid_do_not_thin_a_deals_forecast():
    days, random = steady(12, 1000), np.random.default_rng(0)
    values = random.lognormal(-5, 0.6, len(days)).round(6) * (days >= 8)
    flown = fly(log_of(days, 0.001, values), [REST, deal(budget=400, end="2027-03-12")])
    assert flown.by_day(1)[8:].tolist() == pytest.approx([100] * 4, abs=50)


def test_daily_budgets_are_filled_from_supply_that_comes_in_bursts():
    random = np.random.default_rng(0)
    starts = random.uniform(0, 6.9, 35)
    days = np.sort(np.concatenate([start + random.uniform(0, 0.03, 150) for start in starts]))
    flown = fly(log_of(days, 0.002), [deal(daily_budget=300)])
    greedy = np.minimum(np.bincount(days.astype(int)), 300)
    assert flown.by_day(0)[1:].sum() >= 0.99 * greedy[1:].sum()


def test_a_capped_deal_is_delivered_from_users_who_come_often():
    days = steady(7, 1200)
    users = np.random.default_rng(0).integers(1, 2**62, 150)[np.arange(len(days)) % 150]
    capped = deal(budget=700, end="2027-03-07", frequency_caps=["1/24h"])
    flown = fly(log_of(days, 0.001, 0.005, users=users), [REST, capped])
    assert flown.total(1) >= 0.98 * 700
    assert flown.replay.scorecards["adaptive"].goals == (1, 1)


def test_goals_count_only_flights_of_a_hundred_or_more_within_the_log():
    campaigns = [
        deal("met and even", budget=500, end="2027-03-05"),
        deal("met at once", budget=100, end="2027-03-05", pacing="asap"),
        deal("too large", budget=9000, end="2027-03-05"),
        deal("small", budget=99, end="2027-03-05", pacing="asap"),
        deal("longer", budget=500, end="2027-04-05"),
    ]
    flown = fly(log_of(steady(5, 600), 0.005, 0.004, 0.001, 0.006, 0.002), campaigns)
    assert flown.replay.scorecards["adaptive"].goals == pytest.approx((2 / 3, 2 / 3))


@pytest.mark.long
def test_the_synthetic_month_is_delivered_in_full_and_evenly():
    month = SyntheticMonth(60_000)
    train, log = (Impressions.join(list(month.blocks(*days))) for days in [(-7, 7), (0, DAYS)])
    flown = fly(log, month.campaigns(), train)
    assert len(month.campaigns()) == 43
    assert min(flown.replay.scorecards["adaptive"].goals) >= 0.95
    assert flown.replay.scorecards["greedy"].goals.even < 0.5
    assert flown.revenue() >= 0.98 * bound_of(log, month.campaigns())
