"""Deals whose ads often go unshown, over logs of several days."""

from dataclasses import replace

import numpy as np
import pytest

from tests.pricing_job.questions.test_forecasts import forecast
from tests.support.flights import deal, fly, log_of, steady
from tests.support.markets import campaign

END = "2027-03-05"


def market(days, *rates):
    """A deal for each rate, and an exchange whose ads are all shown."""
    random = np.random.default_rng(len(days))
    log = log_of(days, *[2] * len(rates), random.uniform(0.001, 1.9, len(days)).round(3))
    unshown = random.random(len(log.value)) > np.array([*rates, 1])[log.campaign]
    return replace(log, unshown=unshown, unseen=np.zeros(len(log), np.bool_))


def shown_by_day(flown, log, number):
    is_shown = ~log.unshown[log.campaign == number]
    return np.bincount(flown.days.astype(int), (flown.winners == number) & is_shown)


@pytest.mark.parametrize("guaranteed", [True, False])
def test_deals_are_met_evenly_at_any_show_rate(guaranteed):
    goals = {0.9: 1500, 0.5: 1000, 0.2: 400}
    log = market(steady(5, 3000), *goals)
    deals = [deal(str(r), budget=goal, end=END, guaranteed=guaranteed) for r, goal in goals.items()]
    flown = fly(log, [*deals, campaign("exchange")])
    for number, goal in enumerate(goals.values()):
        shown = np.cumsum(shown_by_day(flown, log, number))
        assert 0.97 * goal <= shown[-1] <= goal
        assert shown / goal == pytest.approx([0.2, 0.4, 0.6, 0.8, 1], abs=0.1)


def test_a_sponsorship_gets_its_share_of_the_requests_shown():
    log = market(steady(5, 1000), 0.5)
    flown = fly(log, [campaign(share=0.2), campaign("exchange")])
    assert shown_by_day(flown, log, 0) == pytest.approx(200, abs=30)


def test_only_what_is_shown_earns_and_a_forecast_knows_it():
    campaigns = [deal(budget=4000, end=END, guaranteed=True), campaign("exchange")]
    past, log = market(steady(7, 1000) - 7, 0.5), market(steady(5, 1000), 0.5)
    foreseen = forecast(campaigns=campaigns, log=past)["campaigns"]["deal"]
    flown = fly(log, campaigns, past)
    delivered = shown_by_day(flown, log, 0).sum()
    assert delivered == pytest.approx(2500, rel=0.05)
    assert (foreseen["matched"], foreseen["expected"]) == pytest.approx((2500, 2500), rel=0.05)
    assert flown.revenue() == pytest.approx(2 * delivered, rel=0.02)
