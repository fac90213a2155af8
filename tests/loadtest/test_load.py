"""The load tools, briefly. What they measure is not asserted: only that they measure it."""

import json
import re
import signal
import subprocess

import pytest

from loadtest.benchmarks.live import live_figures
from loadtest.benchmarks.rig.servers import wait_until
from loadtest.check import Latency, cause_of
from loadtest.steal import StealMeter
from loadtest.target import Target, adalloc_command, clean_environment, own_service
from tests.support.command import adalloc
from tests.support.markets import campaign, impressions


def test_loadtest_exits_by_its_own_figures():
    run = adalloc("loadtest", "--rate", 100, "--seconds", 3, "--json")
    result = json.loads(run.stdout)
    assert 0 < result["p50_ms"] <= result["p99_ms"]
    assert result["requests_per_second"] > 0
    assert run.returncode == (result["p99_ms"] > 5 or result["failures"] > 0)


def test_loadtest_counts_failures_and_leaves_no_campaign_behind():
    with own_service(token="decide", admin_token="admin", price_every="off") as service:
        run = adalloc(
            "loadtest",
            "--url",
            service.url,
            "--rate",
            50,
            "--seconds",
            2,
            "--json",
            token="wrong",
            admin_token="admin",
        )
        assert (run.returncode, json.loads(run.stdout)["failures"] > 0) == (1, True)
        assert "A do-nothing server on this host gets" in run.stderr
        assert Target(service.url, admin_token="admin").ask("GET", "/campaigns") == {
            "campaigns": []
        }


@pytest.mark.parametrize(
    ("p99", "idle_p99", "cause"),
    [(15, 7, "the host"), (15, 1, "the service"), (2, 1, "the service")],
)
def test_a_failed_check_names_its_cause(p99, idle_p99, cause):
    result, idle = (Latency(1000, 1, each, each, failures=1) for each in (p99, idle_p99))
    assert cause_of(result, idle).startswith(cause)


def test_steal_time_is_a_share_of_the_time_since(tmp_path):
    counters = tmp_path / "stat"
    counters.write_text("cpu  100 0 50 800 0 0 0 500 70 0\ncpu0 1 2 3\n")
    meter = StealMeter(counters)
    assert meter.share() == 0
    counters.write_text("cpu  130 0 60 840 0 0 0 520 99 0\ncpu0 1 2 3\n")
    assert meter.share() == 0.2
    assert StealMeter(tmp_path / "absent").share() == 0


def test_a_live_flight_is_audited():
    log = impressions([{0: (1 + n % 5, 1), 1: 1} for n in range(600)])
    campaigns = [campaign(budget=100, unit="impressions"), campaign("b")]
    figures = dict(live_figures(log, campaigns, seconds=3, workers=2, shards=1, migrate=False))
    assert figures["revenue"] > 0
    assert (
        figures["budgets passed"]
        == figures["campaigns that differ"]
        == figures["charges missing"]
        == 0
    )


def test_the_demo_publishes_prices_and_stops_cleanly():
    command, pipe = adalloc_command("demo", "--port", 0), subprocess.PIPE
    with subprocess.Popen(
        command, env=clean_environment({}), stdout=pipe, stderr=pipe, text=True
    ) as demo:
        try:
            service = Target(
                next(word for word in demo.stdout.readline().split() if "http" in word)
            )
            wait_until(lambda: any(service.ask("GET", "/prices")["prices"].values()), seconds=300)
            views = service.ask("GET", "/campaigns")["campaigns"]
            assert [view["id"] for view in views if view["state"] == "overbooked"] == ["audiobooks"]
            assert sum(view["state"] == "on pace" for view in views) > 5
            assert "Synthetic" in service.ask("GET", "/status")["notice"]
        finally:
            demo.send_signal(signal.SIGTERM)
        assert demo.wait(60) == 0
        assert all(re.fullmatch(r"[\w ]+: (\d+%, )?\d+ s\n", line) for line in demo.stderr)
