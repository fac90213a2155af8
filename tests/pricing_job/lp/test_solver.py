from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing_job.lp import box_steps, exact, smoothing
from pricing_job.lp.cover import Cover
from pricing_job.lp.exact import Optimum
from pricing_job.lp.goals import with_bonus
from pricing_job.lp.problem import Bids, Problem, Scale
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve
from replay.synthetic.hour import SyntheticMarket
from tests.support.markets import impressions, random_rows

METHODS = ["smoothed", "glop", "pdlp"]


def problem_of(rows, budgets):
    return Problem.of(impressions(rows), np.array(budgets, float) * 1e9)


def synthetic_hour(size):
    market = SyntheticMarket(size)
    return Problem.of(market.hour(0), [each.budget_nanos for each in market.campaigns()])


def with_a_guarantee(rows, goal, bonus):
    """Campaign 0 has the goal, and campaign 1 no limit."""
    plain, bonuses = problem_of(rows, [goal, np.inf]), np.array([bonus, 0.0])
    scale = Scale(
        plain.bids.highest_values(), np.bincount(plain.bids.cell, plain.bids.value), bonuses
    )
    return replace(plain, bids=with_bonus(plain.bids, bonuses), scale=scale)


@pytest.mark.parametrize("method", METHODS)
def test_an_lp_solved_on_paper(method):
    # Campaign 0 can pay for one and a half. It gains 4, 2 and 1 over campaign 1, so the half that
    # it takes of the second impression sets its price.
    rows = [{0: (value, 1), 1: (1, 1)} for value in (5, 3, 2)]
    solution = solve(problem_of(rows, [1.5, np.inf]), SolverOptions(method))
    assert (solution.status, solution.solver) == ("optimal", method.replace("smoothed", "glop"))
    assert solution.prices == pytest.approx([2, 0], abs=1e-6)
    assert (solution.primal, solution.dual_bound) == pytest.approx((8, 8), rel=1e-4)
    assert solution.delivery / 1e9 == pytest.approx([1.5, 1.5], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rows", "budgets", "optimum"),
    [
        pytest.param([], [1, 1], 0, id="empty sample"),
        pytest.param([{}, {}], [], 0, id="no campaigns"),
        pytest.param([{0: 1}, {}], [5, 5], 1, id="a campaign with no bid"),
        pytest.param([{0: 3, 1: 1}], [0, 5], 1, id="a spent budget"),
        pytest.param([{0: 3}], [0], 0, id="all spent"),
        pytest.param([{0: (3, 0)}, {0: (2, 1)}], [0], 3, id="zero cost"),
        pytest.param([{0: 1, 1: 1}] * 50, [10, 20], 30, id="all tied"),
        pytest.param([{0: (n * 1e-5, 100)} for n in range(1, 11)], [250], 23e-5, id="tiny prices"),
        pytest.param(
            [{0: (n * 1e8, 1e-6)} for n in range(1, 11)], [2.5e-6], 23e8, id="huge prices"
        ),
    ],
)
def test_odd_markets(method, rows, budgets, optimum):
    solution = solve(problem_of(rows, budgets), SolverOptions(method))
    assert solution.status == "optimal"
    assert solution.primal == pytest.approx(optimum, rel=2e-4, abs=1e-12)
    assert np.isfinite(solution.prices).all()


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    count=st.sampled_from([3, 40, 2500]),
    campaigns=st.integers(1, 8),
    cost=st.sampled_from([None, 1, "random"]),
    warm=st.booleans(),
)
def test_it_agrees_with_the_whole_lp_and_slack_is_complementary(seed, count, campaigns, cost, warm):
    random = np.random.default_rng(seed)
    budgets = random.uniform(0, 2 * count / campaigns, campaigns)
    problem = problem_of(random_rows(random, count, campaigns, cost), budgets)
    solution = solve(problem, start=random.uniform(0, 3, campaigns) if warm else None)
    optimum = solve(problem, SolverOptions("glop")).primal

    assert solution.status == "optimal"
    assert solution.primal <= optimum * (1 + 1e-7) + 1e-9
    assert optimum * (1 - 1e-7) <= solution.dual_bound <= optimum * (1 + 1.1e-4) + 1e-9
    slack = budgets - solution.delivery / 1e9
    assert slack.min() > -1e-6
    assert solution.prices @ slack <= 1e-4 * solution.dual_bound + 1e-9


def test_the_bound_is_that_of_the_prices_on_the_whole_sample():
    market = SyntheticMarket(3000)
    sample, budgets = market.hour(0), np.array([c.budget_nanos for c in market.campaigns()], float)
    solution = solve(Problem.of(sample, budgets))
    scores = sample.value - solution.prices[sample.campaign] * sample.cost
    best = np.maximum(np.maximum.reduceat(scores, sample.offsets[:-1]), 0)
    assert solution.gap <= 1e-4
    assert solution.dual_bound == pytest.approx((best.sum() + solution.prices @ budgets) / 1e9)


def test_running_out_of_time_is_a_status():
    problem = problem_of(random_rows(np.random.default_rng(0), 50, 3), [5, 5, 5])
    assert solve(problem, SolverOptions(seconds=0)).status == "time_limit"


@pytest.mark.parametrize("fault", ["abnormal", "nan", "infeasible"])
def test_no_solver_is_taken_at_its_word(monkeypatch, fault):
    real = exact.solve_lp

    def faulty(*arguments, **options):
        optimum = real(*arguments, **options)
        if fault == "abnormal":
            return None
        if fault == "nan":
            return optimum._replace(duals=optimum.duals * np.nan)
        return Optimum(np.ones(len(optimum.shares)), 0 * optimum.duals)

    monkeypatch.setattr(exact, "solve_lp", faulty)
    solution = solve(
        problem_of([{0: (value, 1)} for value in (5, 3, 2)], [1.5]), SolverOptions("glop")
    )
    assert solution.status in ("solver_failed", "gap_not_closed", "soft")
    assert solution.solver == "smoothed"
    assert solution.primal <= 6.5 <= solution.dual_bound


@pytest.mark.parametrize("rival", [0, 0.5])
@pytest.mark.parametrize("share", [1e-3, 1e-6, 1e-9])
def test_a_budget_that_buys_a_tiny_share_of_its_bids_is_priced_at_its_value(share, rival):
    """Its rows overlap, as those of a flight do."""
    sample = impressions([{0: 1000}, {1: 1000}] * 400)
    cover = Cover.of_runs(np.array([0, 0, 0, 0, 1]), np.array([1, 1, 1, 1, 2]), 2)
    budgets = 4e14 * np.array([share, 2 * share, 3 * share, 4 * share, rival])
    solution = solve(Problem(Bids.of(sample), budgets, cover))
    assert solution.status == "optimal"
    assert 1 < solution.soft.prices[:4].sum() < 1.25


def test_a_presolve_that_stalls_for_want_of_steps_is_made_up_for(monkeypatch):
    """Cost equals value, and the budgets could nearly all be filled."""
    monkeypatch.setattr(smoothing, "_USUAL_STEPS", 1)
    random = np.random.default_rng(0)
    values = random.lognormal(0, 0.5, (2000, 40)).round(6)
    budgets = random.dirichlet(np.ones(40)) * 0.7 * values.max(axis=1).sum()
    assert solve(problem_of([dict(enumerate(row)) for row in values], budgets)).status == "optimal"


def test_a_large_lp_may_end_early_with_its_true_gap(monkeypatch):
    monkeypatch.setattr(box_steps, "MOST_BIDS", 3000)
    problem = synthetic_hour(6000)
    quick, full = (solve(problem, SolverOptions(accepts_wider_gap=each)) for each in (True, False))
    assert (quick.status, full.status) == ("good_enough", "optimal")
    assert 1e-4 < quick.gap <= 1e-2
    assert quick.primal <= full.dual_bound
    assert full.primal <= quick.dual_bound
    assert quick.soft.prices.tolist() == full.soft.prices.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_flat_rates_solved_on_paper_are_left_exactly_tied(method):
    # Each deal has more supply than budget, so it is priced down to the network's bid of 1.
    rows = [{0: (5, 1), 2: (1, 1)}, {0: (5, 1), 1: (3, 1), 2: (1, 1)}] * 50
    solution = solve(problem_of(rows, [20, 30, np.inf]), SolverOptions(method))
    assert solution.prices == pytest.approx([4, 2, 0], abs=1e-6)
    assert solution.soft.prices[:2] != pytest.approx([4, 2], abs=1e-3)
    assert solution.primal == pytest.approx(20 * 5 + 30 * 3 + 50)


@pytest.mark.parametrize("bonus", [30, 3000])
def test_a_guarantee_solved_on_paper_earns_no_bonus(bonus):
    # It pays 1, and must take the impression worth 2 to its rival, and half of that worth 3.
    problem = with_a_guarantee([{0: (1, 1), 1: (rival, 1)} for rival in (2, 3, 5)], 1.5, bonus)
    solution = solve(problem)
    assert solution.prices[0] - bonus == pytest.approx(-2)
    assert (solution.primal, solution.dual_bound) == pytest.approx((8, 8))


def test_a_bonus_does_not_narrow_the_gap(monkeypatch):
    monkeypatch.setattr(exact, "solve_lp", lambda *_: None)
    rows = [{0: (1, 1), 1: (2, 1)}] * 100
    small, large = (solve(with_a_guarantee(rows, 10, b), SolverOptions("glop")) for b in (6, 600))
    assert small.gap > 1e-3
    assert large.gap == pytest.approx(small.gap, rel=0.1)


def test_a_solve_without_a_certificate_claims_nothing():
    solution = solve(problem_of([{0: 1}] * 9, [5]), SolverOptions(certify=False))
    assert (solution.status, solution.can_be_served) == ("uncertified", False)


@pytest.mark.parametrize("flat", [False, True])
def test_above_a_million_bids_the_prices_are_still_glops_duals(monkeypatch, flat):
    real, answers = exact.solve_lp, []
    monkeypatch.setattr(
        exact, "solve_lp", lambda *given: answers.append(real(*given)) or answers[-1]
    )
    problem = synthetic_hour(6000)
    if flat:  # nearly every bid then ties, and GLOP gets a part of the impressions
        bids = problem.bids._replace(value=10**6 * (2 + problem.bids.cell.astype(np.int64) % 5))
        problem = replace(
            problem, bids=bids._replace(cost=0 * bids.cost + 1), budgets=np.full(700, 5.0)
        )
    solution = solve(problem, SolverOptions(accepts_wider_gap=True))
    assert len(problem.bids.value) > 1_000_000
    assert (solution.solver, solution.can_be_served) == ("glop", True)
    assert 1 <= len(answers) <= 12
    assert any(np.allclose(each.duals, solution.prices, rtol=1e-12, atol=0) for each in answers)
