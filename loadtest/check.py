"""The latency check: Locust against a service, at a fixed rate."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.errors import AdallocError
from loadtest.arrivals import Arrivals
from loadtest.baselines import baseline
from loadtest.target import Target, own_service
from loadtest.workload import Workload

MAX_P99_MS = 5.0

_RATE_OF_ONE_USER = 50
FLIGHT_SECONDS = 3600
_LONGEST_BASELINE_SECONDS = 30
# A decision passes through three processes, so the host's stalls reach it several times as often.
_USUAL_MULTIPLE = 4
_HARMFUL_STEAL = 0.01  # from here on, it reaches the slowest decision in a hundred


class Latency(NamedTuple):
    requests_per_second: float
    p50_ms: float
    p99_ms: float
    p999_ms: float
    failures: int

    @classmethod
    def of(cls, arrivals: Arrivals) -> "Latency":
        if len(arrivals.latencies_ms) < 2:
            raise AdallocError("too few requests were answered to measure anything")
        p50, p99, p999 = np.percentile(arrivals.latencies_ms, [50, 99, 99.9]).tolist()
        return cls(len(arrivals.latencies_ms) / arrivals.seconds, p50, p99, p999, arrivals.failures)


def load_test(target: Target | None, rate: int, seconds: int) -> Latency:
    require_locust()
    flight = max(FLIGHT_SECONDS, 2 * seconds)
    workload = Workload(rate * flight, flight, prefix="loadtest-" if target else "")
    if target:
        with _guests(target, workload.campaigns()):
            return run_locust(target, workload.bids(), rate, seconds)
    with own_service(workload.campaigns()) as service:
        return run_locust(service, workload.bids(), rate, seconds)


def blame(result: Latency, stolen: float, rate: int, seconds: int) -> str:
    """Whether the host or the service is why a check failed, by what a do-nothing server gets."""
    with baseline("bare") as url:
        bids = Workload(rate, seconds).bids()
        idle = run_locust(Target(url), bids, rate, min(seconds, _LONGEST_BASELINE_SECONDS))
    found = (
        f"A do-nothing server on this host gets {idle.p99_ms:.2f} ms, so {cause_of(result, idle)}"
    )
    if stolen < _HARMFUL_STEAL:
        return found
    return f"{found}. The hypervisor withheld {stolen:.0%} of the CPU; try dedicated cores"


def cause_of(result: Latency, idle: Latency) -> str:
    if result.p99_ms <= MAX_P99_MS:
        return "the service is the cause of the failures; its log says why"
    if result.p99_ms <= _USUAL_MULTIPLE * idle.p99_ms:
        return "the host is the cause: it is slow or busy"
    return "the service is the cause, or else the network to it"


def run_locust(target: Target, bids: list[bytes], rate: int, seconds: int) -> Latency:
    users = -(-rate // _RATE_OF_ONE_USER)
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
    return Latency.of(
        Arrivals(np.array(result["latencies_ms"]), result["failures"], result["seconds"])
    )


def require_locust() -> None:
    if find_spec("locust") is None:  # importing it would patch this process for gevent
        raise ModuleNotFoundError(name="locust")


@contextmanager
def _guests(target: Target, campaigns: list[Campaign]) -> Iterator[None]:
    """Campaigns that stay on someone else's service only for the test."""
    known = target.ask("GET", "/campaigns?include_deleted=true")["campaigns"]
    spent = {view["id"]: view["spent"] for view in known}  # by an earlier test
    added = []
    try:
        for campaign in campaigns:
            budget = (campaign.budget or 0) + spent.get(campaign.id, 0)
            target.ask("PUT", f"/campaigns/{campaign.id}", vars(campaign) | {"budget": budget})
            added.append(campaign.id)
        yield
    finally:
        for campaign_id in added:
            target.ask("DELETE", f"/campaigns/{campaign_id}")
