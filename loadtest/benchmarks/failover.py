"""How many acknowledged charges a failover loses."""

import threading
import time
from itertools import cycle, islice

from loadtest.arrivals import send_at_rate
from loadtest.benchmarks.rig.audit import Audit
from loadtest.benchmarks.rig.measuring import Figures
from loadtest.benchmarks.rig.servers import Server, replicated
from loadtest.bodies import bodies
from loadtest.target import own_service
from loadtest.workload import Workload

_SECONDS = 10
_LAG_SECONDS = 1.0


def failover_figures(rate: int) -> Figures:
    for wait in (0, 1):
        for lag in (0.0, _LAG_SECONDS):
            lost, unserved = charges_lost(rate, wait, lag)
            case = f"wait_for_replicas {wait}, replica {lag:g} s behind"
            yield f"{case}: charges lost", lost
            yield f"{case}: seconds without paid ads", unserved / rate


def charges_lost(
    rate: int, wait_for_replicas: int, lag: float, seconds: int = _SECONDS
) -> tuple[int, int]:
    """Kill the primary under load. Returns the charges that are gone, and the failed requests."""
    workload, audit = Workload(rate * 3600, 3600), Audit()
    with (
        replicated() as (url, primary, replica, _),
        own_service(
            workload.campaigns(),
            redis_url=url,
            wait_for_replicas=wait_for_replicas,
            price_every="off",
        ) as service,
        Server() as spare,
    ):

        def fail() -> None:
            if lag:  # cut the replica off: it may not connect again
                primary.call("ACL", "SETUSER", "default", "-psync", "-sync")
                primary.call("CLIENT", "KILL", "TYPE", "replica")
                time.sleep(lag)
            primary.kill()
            spare.call("REPLICAOF", "127.0.0.1", replica.port)  # the new primary needs one too

        failure = threading.Timer(seconds / 5, fail)
        failure.start()
        arrivals = send_at_rate(
            service.url, islice(bodies(cycle(workload.bids())), rate * seconds), rate, audit.add
        )
        failure.join()
        time.sleep(1)
        return audit.findings(service).charges_missing, arrivals.failures
