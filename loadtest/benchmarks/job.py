"""What the pricing job costs a decision: `adalloc loadtest`, with the job and without."""

from statistics import median

from loadtest import check
from loadtest.benchmarks.rig.measuring import Figures, median_ratio

_RATE = 1000


def job_figures(seconds: int, rounds: int) -> Figures:
    def run(**settings: str) -> check.Run:
        with check.under_test(None, _RATE, seconds, **settings) as run_at:
            return run_at(_RATE)

    runs = [
        (check.run_do_nothing(_RATE, seconds), run(price_every="off"), run()) for _ in range(rounds)
    ]
    p99 = {}
    for name, own in zip(("do-nothing", "job off", "job on"), zip(*runs, strict=True), strict=True):
        p99[name] = [each.client.p99_ms for each in own]
        yield f"{name}: p50 in ms", median(each.client.p50_ms for each in own)
        yield f"{name}: p99 in ms", median(p99[name])
        yield f"{name}: p99 of each run", " ".join(f"{each:.2f}" for each in p99[name])
        yield f"{name}: runs that pass", sum(each.passes for each in own)
        yield f"{name}: most steal time, percent", 100 * max(each.steal_share for each in own)
    yield "p99 with the job, over without", median_ratio(p99["job on"], p99["job off"])
