"""The latency check: Locust against a service, at a fixed rate."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import cycle
from math import inf, sqrt
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple

import msgspec
import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.errors import AdallocError
from loadtest.arrivals import Arrivals
from loadtest.baselines import baseline
from loadtest.bodies import bodies
from loadtest.steal import StealMeter
from loadtest.target import Target, compile_kernels, own_service
from loadtest.workload import Workload

MAX_P99_MS = 5.0

_RATE_OF_ONE_USER = 50
FLIGHT_SECONDS = 3600
_LONGEST_BASELINE_SECONDS = 30
_HARMFUL_STEAL = 0.01  # from here on, it reaches the slowest decision in a hundred
_KEPT_UP = 0.95  # of the rate. Locust's users wait for their answers, so a slow run sends less
_LOWEST_RATE, _HIGHEST_RATE = 50, 100_000
_RATE_PRECISION = 1.15
_FIRST_PRICES_SECONDS = 120


class Latency(NamedTuple):
    requests_per_second: float
    p50_ms: float
    p99_ms: float
    p999_ms: float
    failures: int

    @classmethod
    def of(cls, arrivals: Arrivals, unanswered_ms: Sequence[float] = ()) -> "Latency":
        if len(arrivals.latencies_ms) < 2:
            raise AdallocError("too few requests were answered to measure anything")
        waits = np.append(arrivals.latencies_ms, unanswered_ms)
        p50, p99, p999 = np.percentile(waits, [50, 99, 99.9]).tolist()
        return cls(len(arrivals.latencies_ms) / arrivals.seconds, p50, p99, p999, arrivals.failures)


class Run(NamedTuple):
    rate: int  # as asked for
    client: Latency
    server: Latency | None  # by the answers' `Server-Timing`
    steal_share: float

    @property
    def passes(self) -> bool:
        return self.kept_up and not self.client.failures and self.client.p99_ms <= MAX_P99_MS

    @property
    def kept_up(self) -> bool:
        return self.client.requests_per_second >= _KEPT_UP * self.rate


@contextmanager
def under_test(
    target: Target | None, rate: int, seconds: int, **settings: Any
) -> Iterator[Callable[[int], Run]]:
    """Gives a function that runs Locust at a rate: against `target`, or a service of its own."""
    require_locust()
    flight = max(FLIGHT_SECONDS, 2 * seconds)
    workload = Workload(rate * flight, flight, prefix="loadtest-" if target else "")
    campaigns, bids = workload.campaigns(), workload.bids()
    if not target:
        compile_kernels()
    with _guests(target, campaigns) if target else own_service(campaigns, **settings) as service:
        _wait_for_the_job(service, bids)
        yield lambda rate: run_locust(service, bids, rate, seconds)


def run_do_nothing(rate: int, seconds: int) -> Run:
    with baseline("bare") as bare:
        bids = Workload(rate, seconds).bids()
        return run_locust(Target(bare.url), bids, rate, min(seconds, _LONGEST_BASELINE_SECONDS))


def find_rate(run_at: Callable[[int], Run], rate: int) -> Iterator[Run]:
    """Doubles or halves the rate until one passes and one fails, and then closes in."""
    passed, failed = 0, inf
    while failed > _RATE_PRECISION * passed and passed < _HIGHEST_RATE and failed > _LOWEST_RATE:
        yield (run := run_at(rate))
        passed, failed = (rate, failed) if run.passes else (passed, rate)
        if failed == inf:
            rate = min(2 * rate, _HIGHEST_RATE)
        else:
            rate = round(sqrt(passed * failed)) if passed else max(rate // 2, _LOWEST_RATE)


def host_share(run: Run, do_nothing: Run) -> float:
    """Of the service's p99: what any server would have taken on this host."""
    return min(do_nothing.client.p99_ms / run.client.p99_ms, 1.0)


def describe_shares(run: Run, do_nothing: Run, is_remote: bool) -> str:
    share, p99 = host_share(run, do_nothing), run.client.p99_ms
    ours = "adalloc and the network to it add" if is_remote else "adalloc adds"
    text = (
        f"A do-nothing server on this host gets {do_nothing.client.p99_ms:.2f} ms. So the host "
        f"takes {share:.0%} of the p99, and {ours} {1 - share:.0%}, or {p99 * (1 - share):.2f} ms."
    )
    if run.steal_share >= _HARMFUL_STEAL:
        text += f" The hypervisor withheld {run.steal_share:.0%} of the CPU; try dedicated cores."
    return text


def run_locust(target: Target, bids: list[bytes], rate: int, seconds: int) -> Run:
    users, steal = -(-rate // _RATE_OF_ONE_USER), StealMeter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "bids").write_bytes(b"\n".join(bids))
        plan = {
            "BIDS": folder / "bids",
            "RESULT": folder / "result",
            "INTERVAL": users / rate,
            "USERS": users,
            "TOKEN": target.token or "",
        }
        flags = {
            "locustfile": Path(__file__).with_name("locustfile.py"),
            "host": target.url.rstrip("/"),
            "users": users,
            "spawn-rate": users,
            "run-time": seconds,
        }
        run = subprocess.run(
            [
                sys.executable,
                "-P",
                "-m",
                "locust",
                "--headless",
                "--only-summary",
                *(f"--{flag}={value}" for flag, value in flags.items()),
            ],
            env=os.environ | {f"LOADTEST_{key}": str(value) for key, value in plan.items()},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if not (folder / "result").exists():
            raise AdallocError(f"Locust failed: {run.stderr.strip()[-300:]}")
        result = json.loads((folder / "result").read_text())
    client = Arrivals(np.array(result["latencies_ms"]), result["failures"], result["seconds"])
    server = client._replace(latencies_ms=np.array(result["server_ms"]))
    own_time = Latency.of(server) if len(server.latencies_ms) > 1 else None
    return Run(rate, Latency.of(client, result["unanswered_ms"]), own_time, steal.share())


def require_locust() -> None:
    if find_spec("locust") is None:  # importing it would patch this process for gevent
        raise ModuleNotFoundError(name="locust")


def _wait_for_the_job(service: Target, bids: list[bytes]) -> None:
    """Until its first prices, a job may be compiling. It needs a few requests to make them from."""
    give_up_at = monotonic() + _FIRST_PRICES_SECONDS
    for body in bodies(cycle(bids)):
        status = service.ask("GET", "/status")
        if status["prices"]["version"] or status["alarm"] or monotonic() > give_up_at:
            return  # without prices, an alarm says that no job is running
        service.ask("POST", "/allocate", msgspec.Raw(body))
        sleep(0.1)


@contextmanager
def _guests(target: Target, campaigns: list[Campaign]) -> Iterator[Target]:
    """Campaigns that stay on someone else's service only for the test."""
    known = target.ask("GET", "/campaigns?include_deleted=true")["campaigns"]
    spent = {view["id"]: view["spent"] for view in known}  # by an earlier test
    added = []
    try:
        for campaign in campaigns:
            budget = (campaign.budget or 0) + spent.get(campaign.id, 0)
            target.ask("PUT", f"/campaigns/{campaign.id}", vars(campaign) | {"budget": budget})
            added.append(campaign.id)
        yield target
    finally:
        for campaign_id in added:
            target.ask("DELETE", f"/campaigns/{campaign_id}")
