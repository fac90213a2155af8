"""The load tools, briefly. What they measure is not asserted: only that they measure it."""

import json
import re
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count

import pytest

from loadtest.benchmarks.live import live_figures
from loadtest.benchmarks.rig.servers import wait_until
from loadtest.check import Latency, Run, describe_shares, find_rate, run_locust
from loadtest.steal import StealMeter
from loadtest.target import Target, adalloc_command, clean_environment, own_service
from tests.support.command import adalloc
from tests.support.markets import campaign, impressions


@pytest.mark.long
def test_loadtest_exits_by_its_own_figures():
    run = adalloc("loadtest", "--rate", 100, "--seconds", 3, "--json")
    result = json.loads(run.stdout)
    assert 0 < result["p50_ms"] <= result["p99_ms"]
    assert result["requests_per_second"] > 0
    assert 0 < result["server_timing"]["p50_ms"] < result["p50_ms"]
    assert result["host_share"] == min(result["do_nothing"]["p99_ms"] / result["p99_ms"], 1)
    is_slow = result["p99_ms"] > 5 or result["requests_per_second"] < 95
    assert run.returncode == (is_slow or result["failures"] > 0)


@pytest.mark.parametrize("stall", [1, 60], ids=["answered late", "never answered"])
def test_requests_that_one_slow_answer_holds_up_count_from_when_they_were_due(stall):
    numbers, is_over = count(), threading.Event()

    class Stalls(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            if next(numbers) == 110 and is_over.wait(stall):
                return
            self.send_response(200)
            self.send_header("Content-Length", "0")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Stalls) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            run = run_locust(Target(f"http://127.0.0.1:{server.server_port}"), [b"{}"], 50, 5)
        finally:
            is_over.set()
            server.shutdown()
    # One slow answer in over a hundred would be beyond the p99. Those behind it are not.
    assert run.client.p99_ms > 900
    assert not run.passes
    assert stall == 1 or not run.kept_up


def test_a_run_that_misses_its_rate_fails():
    assert run_of(2).passes
    assert not run_of(2, sent=900).passes


@pytest.mark.long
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


def run_of(p99, rate=1000, sent=None, failures=0, steal=0.0):
    return Run(rate, Latency(sent or rate, 1, p99, p99, failures), None, steal)


@pytest.mark.parametrize(
    ("run", "said"),
    [
        (run_of(12), "the host takes 25% of the p99, and adalloc adds 75%, or 9.00 ms."),
        (run_of(2), "the host takes 100% of the p99, and adalloc adds 0%, or 0.00 ms."),
        (run_of(6, steal=0.2), "The hypervisor withheld 20% of the CPU; try dedicated cores."),
    ],
)
def test_the_check_gives_the_hosts_share_and_ours(run, said):
    assert describe_shares(run, run_of(3), is_remote=False).endswith(said)


@pytest.mark.parametrize("limit", [130, 1000, 7300])
@pytest.mark.parametrize("beyond", [{"p99": 9}, {"failures": 1}, {"sent": 100}])
def test_the_search_closes_in_on_the_highest_rate_that_holds(limit, beyond):
    def run_at(rate):
        return run_of(**{"p99": 2, "rate": rate} | (beyond if rate > limit else {}))

    rates = [run.rate for run in find_rate(run_at, 1000)]
    assert limit / 1.15 <= max(rate for rate in rates if rate <= limit)
    assert len(rates) <= 8


@pytest.mark.parametrize(("p99", "last"), [(9, 50), (1, 100_000)])
def test_the_search_ends_where_no_rate_holds_or_all_do(p99, last):
    assert list(find_rate(lambda rate: run_of(p99, rate), 1000))[-1].rate == last


def test_steal_time_is_a_share_of_the_time_since(tmp_path):
    counters = tmp_path / "stat"
    counters.write_text("cpu  100 0 50 800 0 0 0 500 70 0\ncpu0 1 2 3\n")
    meter = StealMeter(counters)
    assert meter.share() == 0
    counters.write_text("cpu  130 0 60 840 0 0 0 520 99 0\ncpu0 1 2 3\n")
    assert meter.share() == 0.2
    assert StealMeter(tmp_path / "absent").share() == 0


@pytest.mark.long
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


@pytest.mark.long
def test_the_demo_publishes_prices_and_stops_cleanly(page):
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
            page.goto(demo.stdout.readline().split()[-1])
            page.wait_for_selector("#top iframe, #side iframe")
        finally:
            demo.send_signal(signal.SIGTERM)
        assert demo.wait(60) == 0
        assert all(re.fullmatch(r"[\w ]+: (\d+%, )?\d+ s\n", line) for line in demo.stderr)
