"""Fields of a deal that meet each other: the plan must know their limits together."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from adalloc.core.campaigns.parties import Advertiser
from tests.pricing_job.questions.test_forecasts import forecast
from tests.support.flights import deal, fly, log_of, steady
from tests.support.markets import campaign

END = "2027-03-07"


def acme(**limits):
    return Advertiser.parse({"id": "acme", **limits})


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize("first", [{"share": 1}, {"priority": 1}])
def test_a_morning_line_leaves_an_evening_guarantee_the_advertisers_money(first, size):
    def market(days):
        hours = np.round(days * 24, 6) % 24
        return log_of(days, 0.01 * (hours < 10), 0.01 * (hours >= 16))

    campaigns = [
        deal("am", advertiser="acme", **first),
        deal("pm", advertiser="acme", guaranteed=True, daily_budget=40 * size),
        acme(daily_budget=0.8 * size),
    ]
    days = steady(4, 240 * size)
    flown = fly(market(days), campaigns, market(days - 4))
    assert flown.by_day(1).tolist() == [40 * size] * 4
    assert min(flown.by_day(0)) >= 30 * size
    assert fly(market(days), campaigns).by_day(1).tolist() == [40 * size] * 4


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize("field", ["budget", "daily_budget"])
def test_a_line_without_a_budget_is_paced_by_its_advertisers(field, size):
    campaigns = [
        deal(advertiser="acme", end=END),
        acme(**{field: size * (7 if field == "budget" else 1)}),
    ]
    flown = fly(log_of(steady(7, 240 * size), 0.01), campaigns)
    assert flown.by_day(0) == pytest.approx(100 * size, rel=0.2)
    assert flown.total(0) >= 690 * size
    in_mornings = np.sum((flown.winners == 0) & (flown.days % 1 < 0.5))
    assert in_mornings == pytest.approx(350 * size, rel=0.2)


@pytest.mark.parametrize("users", [50, 500])
def test_lines_that_share_a_cap_share_its_audience(users):
    days = steady(7, 20 * users) - 7
    log = log_of(days, 1, 1, users=1 + np.arange(len(days)) % users)
    own = {"advertiser": "acme", "guaranteed": True, "budget": 6 * users, "end": END}
    campaigns = [deal("a", **own), deal("b", **own), acme(frequency_caps=["1/24h"])]
    answer = forecast(campaigns=campaigns, log=log)["campaigns"]
    expected = [answer[name]["expected"] for name in "ab"]
    assert 6 * users <= sum(expected) <= 7 * users * 1.001
    assert expected[0] == pytest.approx(expected[1], rel=0.1)


@pytest.mark.parametrize(("share", "wins"), [(0.004, 40), (0.01, 100), (0.9, 9000)])
def test_a_share_of_any_size_is_exact(share, wins):
    flown = fly(log_of(steady(1, 10_000), 1, 5), [campaign(share=share), campaign("rest")])
    assert flown.total(0) == pytest.approx(wins, abs=1)


def test_shares_that_sum_to_one_leave_nothing():
    shares = [0.004, 0.046, 0.1, 0.15, 0.3, 0.4]
    sponsors = [campaign(str(share), share=share) for share in shares]
    flown = fly(log_of(steady(1, 10_000), *[1] * 6, 5), [*sponsors, campaign("outsider")])
    assert [flown.total(n) for n in range(6)] == pytest.approx(np.multiply(shares, 10_000), abs=2)
    assert flown.total(6) == 0


def test_a_schedule_is_followed_before_the_first_price():
    campaigns = [deal(budget=60, end="2027-03-01", schedule=["00:00-06:00"]), campaign("rest")]
    flown = fly(log_of(steady(1, 360), 2, 1), campaigns)
    assert flown.total(0) >= 59


# Of the guarantee under test, or of the rival that stands beside it.
FIELDS = {
    "cap": ({"frequency_caps": ["1/24h"]}, {}),
    "schedule": ({"schedule": ["06:00-18:00"]}, {}),
    "daily budget": ({"daily_budget": 70}, {}),
    "asap": ({"pacing": "asap"}, {}),
    "weight": ({"weight": 2}, {"weight": 3}),
    "advertiser": ({"advertiser": "acme"}, {"advertiser": "acme"}),
    "higher tier": ({}, {"priority": 1}),
    "sponsor": ({}, {"share": 0.3, "budget": None}),
}


def pair_market(days):
    random = np.random.default_rng(len(days))
    exchange = random.lognormal(0, 0.7, len(days)).round(3) + 0.001
    log = log_of(days, random.random(len(days)) < 0.6, 1.5, exchange)
    return replace(log, user=random.integers(1, 101, len(days)))


@pytest.mark.parametrize("pair", list(combinations(FIELDS, 2)), ids=" and ".join)
@pytest.mark.long
def test_a_guarantee_is_met_or_foreseen_to_fall_short(pair):
    own, rivals = (FIELDS[pair[0]][side] | FIELDS[pair[1]][side] for side in (0, 1))
    past, future = pair_market(steady(7, 500) - 7), pair_market(steady(3, 500))
    for goal in (150, 1200):
        campaigns = [
            deal(budget=goal, guaranteed=True, end="2027-03-03", **own),
            deal("rival", **{"budget": 300, "end": "2027-03-03"} | rivals),
            campaign("exchange"),
            acme(budget=500),
        ]
        answer = forecast(campaigns=campaigns, log=past)
        expected = answer["campaigns"]["deal"]["expected"]
        if goal == 150:
            assert min(expected, fly(future, campaigns, past).total(0)) >= 148
            continue
        assert expected < 0.9 * goal
        if not answer["warnings"]:
            assert expected == pytest.approx(fly(future, campaigns, past).total(0), rel=0.1)


def test_a_paused_advertisers_campaigns_miss_no_goal():
    parties = [
        deal("on", budget=200),
        deal("off", budget=200, advertiser="acme"),
        Advertiser(id="acme", paused=True),
    ]
    assert fly(log_of(steady(2, 500), 1, 1), parties).replay.scorecards["adaptive"].goals.met == 1
