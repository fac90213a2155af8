"""The results of docs/results.md, against those of a separate implementation."""

import pytest

from tests.support.command import result_of
from tests.support.markets import SHARED, needs_shared

pytestmark = needs_shared

# The bound, greedy's revenue, MSVV's share and the least share for `adaptive`.
REFERENCE = {
    "adwords": (17_844.8, 16_734.6, 0.9903, 0.9954),
    "publisher-3": (49_290_360, 41_122_700, 0.8413, 0.9971),
    "publisher-2-drift": (5_254_286, 4_303_490, 0.8605, 0.9937),
    "publisher-6-drift": (114_713_100, 64_915_970, 0.5977, 0.985),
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
        assert rules["exponential"]["revenue"] > rules["fixed"]["revenue"]

    late = replay(name, "--rule", "adaptive", "--delay", result["impressions"] // 100)["rules"]
    assert late["adaptive"]["share_of_bound"] >= rules["adaptive"]["share_of_bound"] - 0.005
