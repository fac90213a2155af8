"""The rules' prices, and the risk framework that they follow from."""

from math import exp

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.money import to_nanos
from adalloc.core.pacing.plan import PLANNED, Plan, Prices
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.rules.judge import judge
from adalloc.core.rules.opportunity import Opportunity, noise
from adalloc.core.rules.risk import ValueFunction, risk
from adalloc.core.rules.rule import Rule
from adalloc.core.rules.steering import count_bid
from adalloc.core.verdict import Verdict
from tests.support.markets import campaign
from tests.support.service import at

START, LENGTH = at("2030-01-01T00:00Z"), 1000
PAPER_RULES = [
    Rule.named(name, kappa=4, gamma=2) for name in ("greedy", "fixed", "log", "exponential")
]


def judged(
    rule,
    spent,
    progress,
    base_price,
    value=1.0,
    cost=1.0,
    priced=True,
    bids=None,
    waits_until=0,
    **fields,
):
    """Verdict, price and score for a campaign with a budget of 100 that was priced at its start."""
    table = CampaignTable()
    fields = {"budget": 100, "end": "2030-01-01T00:16:40Z"} | fields
    table.define({0: (campaign(**fields), PlanOrigin(START))}, START)
    planned = np.zeros(1, PLANNED)
    planned["priced"], planned["evidence"] = priced, 1
    planned["flight"]["began"], planned["flight"]["trust"] = START, 1
    planned["flight"]["price"], planned["flight"]["to_progress"] = base_price, waits_until
    one_bid_a_second = Plan(START, planned, np.ones(168), np.ones((1, 168)))
    table.apply_plan(Prices(base_price=[base_price], typical=[2.0], plan=one_bid_a_second), START)
    table.rows["flight"]["committed"] = to_nanos(spent)
    table.rows["seen"] = progress * LENGTH if bids is None else bids
    now = START + progress * LENGTH
    opportunity = Opportunity(now, table.curve.traffic_time(now), 0, True)
    verdict, price, score = judge(table.rows[0], rule, opportunity, to_nanos(value), to_nanos(cost))
    return verdict, price, score / 1e9


@pytest.mark.parametrize(
    ("name", "price"),
    [
        ("greedy", 0),
        ("fixed", 0.5),
        ("log", 0.5 + 2 / 69),
        ("exponential", 0.5 * exp(4 * (0.31 - 0.25))),
        ("msvv", exp(0.3 - 1)),
        ("mirror", 0.5 + 4 * 2.0 * (0.3 - 0.25)),
        ("adaptive", 0.5 * exp(4 * (0.3 - 0.25) / 0.75)),
    ],
)
def test_each_rule_prices_by_its_formula(name, price):
    assert judged(Rule.named(name, 4, 2), 30, 0.25, 0.5)[1:] == pytest.approx((price, 1 - price))


@pytest.mark.parametrize("fields", [{"pacing": "asap"}, {"end": None}])
def test_with_nothing_to_pace_the_price_is_zero(fields):
    assert judged(Rule.named("adaptive"), 90, 0.1, 0.5, **fields) == (Verdict.ELIGIBLE, 0, 1)


@pytest.mark.parametrize(
    ("spent", "verdict"), [(39.9, Verdict.ELIGIBLE), (40.1, Verdict.AHEAD_OF_PLAN)]
)
def test_the_brake_acts_at_ten_points(spent, verdict):
    assert judged(Rule.named("adaptive"), spent, 0.3, 0.0)[0] == verdict


@pytest.mark.parametrize(("spent", "verdict"), [(32, Verdict.ELIGIBLE), (33, Verdict.PRICED_OUT)])
def test_an_unpriced_campaign_stays_close_to_its_plan(spent, verdict):
    assert judged(Rule.named("adaptive"), spent, 0.3, 0.0, priced=False)[0] == verdict


def test_an_unpriced_campaign_that_is_ahead_keeps_its_budget_for_its_best_bids():
    table = CampaignTable()
    now = Opportunity(START, table.curve.traffic_time(START), 0, True)
    table.define({0: (campaign(budget=1000, end="2030-01-01T00:16:40Z"), PlanOrigin(START))}, START)
    table.rows["flight"]["committed"] = to_nanos(12.5)  # half of the lead that shuts it out
    row, one = table.rows[0], to_nanos(1)
    count_bid(row, START, 10 * one, one)
    verdicts = [judge(row, Rule.named("adaptive"), now, n * one, one)[0] for n in (4, 6)]
    assert verdicts == [Verdict.PRICED_OUT, Verdict.ELIGIBLE]


@pytest.mark.parametrize(
    ("spent", "verdict"), [(29, Verdict.ELIGIBLE), (33, Verdict.AHEAD_OF_PLAN)]
)
def test_in_a_surge_a_campaign_reaches_its_line_though_its_course_was_to_wait(spent, verdict):
    three_days = 3 * 86_400
    surge = {"bids": 3 * three_days, "waits_until": 0.5, "end": "2030-01-11T00:00Z"}
    assert judged(Rule.named("adaptive"), spent, three_days / LENGTH, 0, **surge)[0] == verdict


def test_a_campaign_far_behind_bids_its_full_value():
    prices = [
        judged(Rule.named("adaptive"), spent, 0.5, 0.5, cost=0.05)[1] for spent in (44, 41, 38.9)
    ]
    assert prices[0] > 0.4 > prices[1] > prices[2] == 0


def test_a_small_goal_may_lag_further_by_chance():
    """A goal of 100 impressions loses its price over 15 of them."""
    prices = [judged(Rule.named("adaptive"), spent, 0.5, 0.5)[1] for spent in (38.9, 30, 28.9)]
    assert prices[0] > prices[1] > prices[2] == 0


def test_a_campaign_that_has_had_no_bids_is_not_behind():
    assert judged(Rule.named("adaptive"), 0, 0.5, 0.5, bids=0)[1] == pytest.approx(0.5)


def test_noise_draws_the_winner_from_the_softmax():
    scores = np.array([1.0, -2.0, 0.5])  # in temperatures; leaving it unsold scores zero
    drawn = [
        [noise(Opportunity(0, 0, 0, True, draw), n) for n in range(3)] for draw in range(20_000)
    ]
    winners = np.argmax(np.column_stack([scores + drawn, np.zeros(len(drawn))]), axis=1)
    odds = np.exp([*scores, 0])
    assert np.bincount(winners) / len(drawn) == pytest.approx(odds / odds.sum(), rel=0.08)


states = {"spent": st.floats(0, 90), "progress": st.floats(0, 0.99), "base_price": st.floats(0, 2)}


@pytest.mark.parametrize("rule", PAPER_RULES, ids=lambda rule: rule.name)
@given(**states)
def test_the_price_is_the_slope_of_the_value_function(rule, spent, progress, base_price):
    worth, left, step = ValueFunction(rule, 100, base_price, progress), 100 - spent - 1, 1e-4
    slope = (worth(left + step) - worth(left - step)) / (2 * step)
    assert judged(rule, spent, progress, base_price)[1] == pytest.approx(slope, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("rule", PAPER_RULES, ids=lambda rule: rule.name)
def test_the_best_score_makes_the_risk_least(rule):
    """(13), by trying every winner and none."""
    random = np.random.default_rng(0)
    for _ in range(40):
        spent, base_price = random.uniform(0, 80, 4), random.uniform(0, 1.5, 4)
        (value, cost), progress = random.uniform(0.001, 0.01, (2, 4)), random.uniform(0.1, 0.9)
        worth = [ValueFunction(rule, 100, price, progress) for price in base_price]
        risks = [
            risk(won @ value, zip(worth, 100 - spent - won * cost, strict=True))
            for won in [*np.eye(4), np.zeros(4)]
        ]
        scores = [
            judged(rule, spent[n], progress, base_price[n], value[n], cost[n])[2] for n in range(4)
        ]
        assert np.argmax([*scores, 0]) == np.argmin(risks)


@pytest.mark.parametrize("rule", PAPER_RULES, ids=lambda rule: rule.name)
@pytest.mark.parametrize("expected_price", [0, 0.05, 0.4, 0.51, 0.9, 30])
def test_the_penalty_is_the_supremum_of_lemma_5(rule, expected_price):
    worth = ValueFunction(rule, 100, base_price=0.5, progress=0.4)
    remainders = [*np.geomspace(1e-9, 1, 3000), *np.linspace(1, 100, 3000)]
    supremum = max(worth(left) - expected_price * left for left in remainders)
    assert worth.penalty(expected_price) == pytest.approx(supremum, abs=1e-3)
