from dataclasses import replace

import numpy as np
import pytest

from adalloc.core.rules.rule import RULE_NAMES, Rule
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.stream import Stream
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.offline.whole_log import WholeLog
from replay import bound
from replay.run import Experiment, replay
from replay.synthetic.hour import MAX_BIDS, SyntheticMarket
from tests.support.markets import LogInMemory, campaign, impressions, random_rows
from tests.support.service import at

MIDNIGHT = at("2026-03-02T00:00Z")


def winners(log, campaigns, rule="adaptive", train=None, **options):
    blocks = []
    experiment = Experiment([Rule.named(rule)], **options)
    train = train and LogInMemory(train)
    replay(LogInMemory(log), campaigns, experiment, train, lambda _, won: blocks.append(won[rule]))
    return np.concatenate(blocks)


def test_greedy_takes_the_best_that_fits_and_ties_go_to_the_first_listed():
    log = impressions(
        [{1: 2, 0: 2}, {1: 2, 0: 1}, {1: 1}, {1: 1}, {}, {0: 3}], floors=[0] * 5 + [3]
    )
    assert winners(log, [campaign("a"), campaign("b", budget=3)], "greedy").tolist() == [
        1,
        0,
        1,
        -1,
        -1,
        -1,
    ]


def test_reverse_serves_from_the_end():
    log = impressions([{0: 1}, {0: 2}, {0: 3}], times=MIDNIGHT + np.array([0, 1, 50]))
    assert winners(log, [campaign(budget=4)], "greedy", reverse=True).tolist() == [0, -1, 0]


def test_flights_days_pauses_and_houses_hold_in_a_replay():
    campaigns = [
        campaign("daily", daily_budget=5, pacing="asap", timezone="America/Sao_Paulo"),
        campaign("short", start="2026-03-02T02:00", end="2026-03-02T03:00"),
        campaign("paused", paused=True),
        campaign("house", house=True),
    ]
    log = impressions([{0: 5, 1: 1, 2: 9, 3: 9}] * 5, times=MIDNIGHT + 3600 * np.arange(5))
    assert winners(log, campaigns).tolist() == [0, -1, 1, 0, -1]


def test_caps_are_exact_rolling_windows():
    times = [0, 30, 60, 120, 3600, 3601, 3602]
    log = impressions(
        [{0: 2, 1: 1}] * 7, users=[1, 1, 1, 1, 1, 2, 0], times=MIDNIGHT + np.array(times)
    )
    campaigns = [campaign("a", frequency_caps=["1/1m", "2/1h"]), campaign("b")]
    assert winners(log, campaigns, "greedy").tolist() == [0, 1, 0, 1, 0, 0, 1]


@pytest.mark.parametrize("rule", RULE_NAMES)
def test_no_rule_sees_the_future(rule):
    random = np.random.default_rng(0)
    first, *endings = (random_rows(random, 1000, 4, 1, d) for d in (0.6, 0.6, 0.2))
    campaigns = [campaign(f"c{n}", budget=150 * (n + 1)) for n in range(4)]
    one, other = (winners(impressions(first + ending), campaigns, rule) for ending in endings)
    assert one[:1000].tolist() == other[:1000].tolist()
    assert one[1000:].tolist() != other[1000:].tolist()


@pytest.mark.parametrize("rule", RULE_NAMES)
def test_budgets_hold_when_spend_is_seen_late(rule):
    won = winners(impressions([{0: (2, 1)}] * 1000), [campaign(budget=50)], rule, delay=300)
    assert 0 < (won == 0).sum() <= 50


def test_a_delay_hides_spend_from_the_rule():
    log, campaigns = impressions([{0: 1, 1: 1}] * 6), [campaign(name, budget=10) for name in "ab"]
    assert winners(log, campaigns, "msvv").tolist() == [0, 1, 0, 1, 0, 1]
    assert winners(log, campaigns, "msvv", delay=2).tolist() == [0, 0, 0, 1, 1, 1]


def test_values_ten_times_too_high_stay_within_the_lead():
    random = np.random.default_rng(0)
    values = random.lognormal(0, 0.5, (2, 5000)).round(3)
    train, log = (
        impressions([{0: (v * scale, 1)} for v in row.tolist()])
        for row, scale in zip(values, (1, 10), strict=True)
    )
    used = np.cumsum(winners(log, [campaign(budget=500)], train=train) == 0) / 500
    assert (used - np.arange(5000) / 5000).max() <= 0.1 + 1 / 500 + 1e-9
    assert used[-1] >= 0.99


@pytest.mark.parametrize("spread", [0, 0.5], ids=["flat rate", "varied values"])
def test_a_daily_budget_is_even_from_its_first_hour_to_its_last(spread):
    count, random = 48_000, np.random.default_rng(0)
    rows = [{0: (value, 1)} for value in random.lognormal(0, spread, count).round(3).tolist()]
    log = impressions(rows, times=MIDNIGHT + 3.6 * np.arange(count))
    by_hour = (winners(log, [campaign(daily_budget=2400)]) == 0).reshape(48, -1).sum(axis=1)
    assert by_hour[24] == pytest.approx(100, rel=0.35)
    assert by_hour[47] >= 50
    assert 2376 <= by_hour[24:].sum() <= 2400


@pytest.mark.parametrize("curve", ["given", "learned"])
def test_a_contract_is_delivered_although_evening_traffic_falls(curve):
    hourly = [1000] * 22 + [300] * 2
    times = np.concatenate([3600 * (hour + np.arange(n) / n) for hour, n in enumerate(hourly)])
    values = np.random.default_rng(0).lognormal(0, 0.5, len(times)).round(3).tolist()
    log = impressions([{0: (value, 1)} for value in values], times=MIDNIGHT + times)
    earlier = Impressions.join([replace(log, time=log.time - days * 86400) for days in (2, 1)])
    options = {"traffic_shares": hourly * 7} if curve == "given" else {"train": earlier}
    contract = [campaign(budget=18_000, end="2026-03-02")]
    assert (winners(log, contract, **options) == 0).sum() >= 0.99 * 18_000


def test_the_synthetic_market_has_the_papers_shape():
    market = SyntheticMarket(6000)
    hour = market.hour(0)
    share_bid_on = np.bincount(hour.campaign) / len(hour)
    assert len(market.campaigns()) == 700
    assert 185 < hour.bid_counts.mean() < 215
    assert hour.bid_counts.max() <= MAX_BIDS
    assert (share_bid_on < 0.055).mean() == pytest.approx(0.25, abs=0.03)
    assert len(np.unique(hour.user)) < 0.6 * len(hour)
    early, late = (
        np.bincount(half.campaign) for half in (hour.slice(0, 3000), hour.slice(3000, 6000))
    )
    assert np.std(np.log(early / late)[share_bid_on > 0.2]) > 0.15
    assert np.array_equal(hour.value, SyntheticMarket(6000).hour(0).value)


def test_the_bound_of_a_log_too_large_for_memory_is_valid_and_close(monkeypatch):
    log = LogInMemory(impressions(random_rows(np.random.default_rng(0), 20_000, 4, cost=1)))
    whole = WholeLog(Stream(log), [campaign(f"c{n}", budget=2000) for n in range(4)], Horizon())
    tight = bound.hindsight_bound(whole)
    monkeypatch.setattr(bound, "_MAX_BIDS_IN_MEMORY", log.bid_count // 5)
    assert tight * (1 - 2e-5) <= bound.hindsight_bound(whole) <= tight * 1.002


@pytest.mark.parametrize("rule", ["fixed", "log", "exponential", "mirror"])
def test_each_priced_rule_gets_the_solves_of_the_default_one_unless_priced_once(monkeypatch, rule):
    real, moments = Horizon.price, []
    monkeypatch.setattr(
        Horizon,
        "price",
        lambda self, market, *more: moments.append(market.now) or real(self, market, *more),
    )
    log = impressions([{0: (1 + n % 7, 1)} for n in range(500)])

    def solves(rule, **options):
        moments.clear()
        winners(log, [campaign(budget=100, unit="impressions")], rule, log, **options)
        return list(moments)

    assert solves(rule) == solves("adaptive") == solves("adaptive", price_once=True) != []
    assert solves(rule, price_once=True) == []
