"""The results of docs/results.md, against those of a separate implementation."""

import numpy as np
import pytest

from adalloc.files.campaigns.reading import read_campaigns
from adalloc.files.logs import open_log
from pricing_job.lp.problem import Problem
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve
from tests.support.command import result_of
from tests.support.flights import fly
from tests.support.markets import SHARED, needs_shared

pytestmark = [needs_shared, pytest.mark.long]

# The bound, greedy's revenue, MSVV's share and the least share for `adaptive`.
REFERENCE = {
    "adwords": (17_844.8, 16_734.6, 0.9903, 0.9962),
    "publisher-3": (49_290_360, 41_122_700, 0.8413, 0.9971),
    "publisher-2-drift": (5_254_286, 4_303_490, 0.8605, 0.9948),
    "publisher-6-drift": (114_713_100, 64_915_970, 0.5977, 0.9839),
    "ipinyou-1458": (17.6211, 2.469069, 0.1401, 0.9937),
}


def replay(name, *flags):
    folder = SHARED / name
    train = ["--train", folder / "train.parquet"] if name != "adwords" else []
    log = next(folder.glob("impressions.*"))
    return result_of("replay", log, "--campaigns", folder / "campaigns.csv", *train, *flags)


@pytest.mark.parametrize("name", REFERENCE)
def test_a_public_market(name):
    bound, greedy, msvv_share, adaptive_share = REFERENCE[name]
    result = replay(name)
    rules = result["rules"]
    assert result["bound"] == pytest.approx(bound, rel=1e-4)
    assert rules["greedy"]["revenue"] == pytest.approx(greedy, rel=2e-6)
    assert rules["msvv"]["share_of_bound"] == pytest.approx(msvv_share, abs=2e-4)
    assert rules["adaptive"]["share_of_bound"] >= adaptive_share
    if name == "adwords":
        assert (rules["greedy"]["revenue"], rules["msvv"]["revenue"]) == (16_734.6, 17_671.4)
    if name.endswith("drift"):
        once = replay(name, "--price-once", "--rule", "exponential", "--rule", "fixed")["rules"]
        assert rules["exponential"]["revenue"] > once["exponential"]["revenue"]
        assert once["exponential"]["revenue"] > once["fixed"]["revenue"]

    late = replay(name, "--rule", "adaptive", "--delay", result["impressions"] // 100)["rules"]
    assert late["adaptive"]["share_of_bound"] >= rules["adaptive"]["share_of_bound"] - 0.005


def test_a_market_whose_prices_must_all_move_together_is_solved_tightly():
    campaigns = read_campaigns(SHARED / "adwords/campaigns.csv")
    with open_log(SHARED / "adwords/impressions.csv.gz", campaigns) as log:
        problem = Problem.of(log.read(0, len(log)), [each.budget_nanos for each in campaigns])
    assert solve(problem, SolverOptions(gap=2e-5)).status == "optimal"


def test_the_bound_and_the_plan_of_a_month_with_daily_budgets():
    result = replay("month-auction", "--rule", "adaptive")
    adaptive = result["rules"]["adaptive"]
    assert result["bound"] == pytest.approx(599_828_600, rel=1e-4)
    assert adaptive["share_of_bound"] >= 0.987
    assert adaptive["evenness"] >= 0.9


def test_a_month_of_flat_deals_whose_ad_server_bids_only_within_their_flights():
    folder = SHARED / "month-direct"
    campaigns = read_campaigns(folder / "campaigns.csv")
    start, end = np.array([(each.start.timestamp(), each.end.timestamp()) for each in campaigns]).T

    def in_flight(name):
        with open_log(folder / name, campaigns) as log:
            bids = log.read(0, len(log))
        time = np.repeat(bids.time, bids.bid_counts)
        return bids.keep_bids((start[bids.campaign] <= time) & (time < end[bids.campaign]))

    flown = fly(in_flight("impressions.parquet"), campaigns, in_flight("train.parquet"))
    assert flown.revenue() >= 0.999 * 888.662
    assert min(flown.replay.scorecards["adaptive"].goals) >= 0.95
