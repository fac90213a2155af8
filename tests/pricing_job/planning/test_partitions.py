import numpy as np
import pytest
from scipy.optimize import linprog

from adalloc.core.campaigns.caps import parse_cap
from pricing_job.lp.problem import Problem
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve
from pricing_job.planning.future.partitions import capped_problem
from tests.support.markets import impressions, random_rows


def exact_capped_optimum(sample, budgets, limit):
    """LP (32), with a row for each user and campaign."""
    owner = np.repeat(np.arange(len(sample)), sample.bid_counts)
    pair = sample.user[owner] * len(budgets) + sample.campaign
    rows = [
        ((sample.campaign == n) * sample.cost / 1e9, budget) for n, budget in enumerate(budgets)
    ]
    rows += [(owner == impression, 1) for impression in range(len(sample))]
    rows += [(pair == each, limit) for each in np.unique(pair)]
    matrix, limits = zip(*rows, strict=True)
    return -linprog(-sample.value / 1e9, np.array(matrix, float), limits).fun


@pytest.mark.parametrize("seed", range(5))
def test_partitions_lie_between_the_exact_lp_and_no_caps(seed):
    random = np.random.default_rng(seed)
    sample = impressions(random_rows(random, 200, 3), users=random.integers(1, 4, 200))
    budgets = np.array([40.0, 100.0, 100.0])
    problem = capped_problem(sample, budgets * 1e9, [[parse_cap("2/1h")]] * 3)
    capped = solve(problem)
    assert capped.status == "optimal"
    assert capped.primal == pytest.approx(solve(problem, SolverOptions("glop")).primal, rel=1e-4)
    assert exact_capped_optimum(sample, budgets, 2) <= capped.dual_bound
    assert capped.dual_bound < 0.99 * solve(Problem.of(sample, budgets * 1e9)).primal


def test_at_flat_rates_partitions_are_exact():
    users = [1] * 6 + [2] * 3 + [3]
    sample, budgets = impressions([{0: 2}] * 10, users), np.array([100.0])
    capped = solve(capped_problem(sample, budgets * 1e9, [[parse_cap("2/1h")]]))
    assert capped.primal == pytest.approx(exact_capped_optimum(sample, budgets, 2)) == 10


def test_limits_follow_rolling_windows():
    sample = impressions([{0: 1}] * 6, users=[1] * 6, times=[0, 30, 60, 90, 120, 3700])
    caps = [[parse_cap("1/1m"), parse_cap("2/1h")]]
    assert capped_problem(sample, np.array([np.inf]), caps).partition_limits.tolist() == [3]


@pytest.mark.parametrize(("allow_anonymous", "optimum"), [(False, 0), (True, 3)])
def test_capped_campaigns_sit_out_without_a_user(allow_anonymous, optimum):
    problem = capped_problem(
        impressions([{0: 1}] * 3), np.array([np.inf]), [[parse_cap("1/1h")]], allow_anonymous
    )
    assert solve(problem).primal == pytest.approx(optimum)
