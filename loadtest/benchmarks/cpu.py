"""The CPU that a lone decision takes, at a rate where few charges share a call to the store."""

import tempfile
from collections import defaultdict
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path
from statistics import median

from adalloc.store.connection.embedded import EmbeddedStore
from loadtest.arrivals import send_at_rate
from loadtest.baselines import baseline
from loadtest.benchmarks.rig.measuring import Figures, cpu_seconds, median_ratio, store_pid
from loadtest.bodies import bodies
from loadtest.check import FLIGHT_SECONDS
from loadtest.steal import StealMeter
from loadtest.target import own_service
from loadtest.workload import Workload

_RATE = 1000
_WARM_UP_SECONDS = 2


def cpu_figures(seconds: int, rounds: int, other: Path | None) -> Figures:
    """`other` is the `adalloc` command of another release."""
    workload = Workload(_RATE * FLIGHT_SECONDS // 2, FLIGHT_SECONDS)
    requests = bodies(cycle(workload.bids()))
    micros: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = stack.enter_context(EmbeddedStore(folder))
        bare, plain = (stack.enter_context(baseline(name, store.url)) for name in ("bare", "set"))
        servers = {
            "bare ASGI": (bare.url, {"worker": bare.pid}),
            "one SET": (plain.url, {"worker": plain.pid, "store": store_pid(folder)}),
        }
        for name, program in {"product": None, **({"other": other} if other else {})}.items():
            service = own_service(workload.campaigns(), program=program, price_every="off")
            own = stack.enter_context(service)
            send_at_rate(own.url, islice(requests, _RATE * _WARM_UP_SECONDS), _RATE)
            own.run("price")
            servers[name] = own.url, {"worker": own.worker_pid(), "store": store_pid(own.folder)}
        steal = StealMeter()
        for _ in range(rounds):
            for name, (url, pids) in servers.items():
                before = {part: cpu_seconds(pid) for part, pid in pids.items()}
                send_at_rate(url, islice(requests, _RATE * seconds), _RATE)
                used = {part: cpu_seconds(pid) - before[part] for part, pid in pids.items()}
                for part, cpu in (used | {"both": sum(used.values())}).items():
                    micros[name, part].append(1e6 * cpu / (_RATE * seconds))
        yield "steal time, percent", 100 * steal.share()
    for (name, part), each in micros.items():
        if part != "both":
            yield f"{name}: {part}, microseconds", median(each)
    for name in list(servers)[2:]:
        store_ratio = median_ratio(micros[name, "store"], micros["one SET", "store"])
        yield f"{name}: store over one SET", store_ratio
        both_ratio = median_ratio(micros[name, "both"], micros["bare ASGI", "both"])
        yield f"{name}: worker and store over bare ASGI", both_ratio
