"""Throughput under wrk: the product and its baselines in alternation, each with one worker."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from adalloc.core.campaigns.parties import Party
from adalloc.store.connection.embedded import EmbeddedStore
from loadtest.baselines import baseline
from loadtest.benchmarks.rig.audiences import (
    attribute_requests,
    bid_requests,
    targeted,
    with_banner,
)
from loadtest.benchmarks.rig.measuring import Figures, median_ratio, store_figure
from loadtest.benchmarks.rig.wrk import Case, run_wrk
from loadtest.target import OwnService, own_service
from loadtest.workload import Workload

_BATCH = 100
_FLIGHT_SECONDS = 3600
_PLANNED_RATE = 20_000  # what the budgets are sized for, so that most campaigns get a price
_OTHER, _DEALS, _BATCHES = "the other release", "every field of a deal", f"batch of {_BATCH}"
_TARGETED, _MANY_TARGETED = "200 of 700 matching", "200 of 10,000 matching"
_HOLDS, _OPENRTB = "holds with creatives", "the same through OpenRTB"
_EVENTS = "with the event log"
_OTHER_HOLDS, _OTHER_OPENRTB = f"holds of {_OTHER}", f"OpenRTB of {_OTHER}"


def throughput_figures(seconds: int, rounds: int, other: Path | None) -> Figures:
    """`other` is the `adalloc` command of another release."""
    rates: defaultdict[str, list[float]] = defaultdict(list)
    store_cpu: defaultdict[str, list[float]] = defaultdict(list)
    with ExitStack() as stack:
        cases, services = _start(stack, other)
        failures = 0
        for _ in range(rounds):
            for name, case in cases.items():
                before = _store_seconds(services.get(name))
                decisions, elapsed, failed = run_wrk(case, seconds)
                rates[name].append(decisions / elapsed)
                store_cpu[name].append((_store_seconds(services.get(name)) - before) / decisions)
                failures += failed
        # wrk would be slowed by reading the answers, so the services count these themselves.
        for service in services.values():
            failures += service.ask("GET", "/status")["decisions"]["store_unavailable"]
    yield from ((f"{name}: decisions a second", median(each)) for name, each in rates.items())
    yield "failures", failures
    for name in ("bare ASGI", "empty FastAPI", "obvious", *[_OTHER] * bool(other)):
        yield f"product over {name}", median_ratio(rates["product"], rates[name])
    yield f"{_DEALS} over none", median_ratio(rates[_DEALS], rates["product"])
    yield f"{_TARGETED} over empty FastAPI", median_ratio(rates[_TARGETED], rates["empty FastAPI"])
    yield f"{_MANY_TARGETED} over 700", median_ratio(rates[_MANY_TARGETED], rates[_TARGETED])
    yield f"{_EVENTS} over without", median_ratio(rates[_EVENTS], rates["product"])
    yield "OpenRTB over holds", median_ratio(rates[_OPENRTB], rates[_HOLDS])
    yield "batch over single", median_ratio(rates[_BATCHES], rates["product"])
    yield "7,000 campaigns over 700", median_ratio(rates["7,000 campaigns"], rates["product"])
    yield "time of 2,000 bids over 200", median_ratio(rates["7,000 campaigns"], rates["2,000 bids"])
    yield "store CPU for a decision, microseconds", median(store_cpu["product"]) * 1e6
    yield "ceiling of one shard, decisions a second", 1 / median(store_cpu["product"])
    if other:
        yield f"holds over {_OTHER_HOLDS}", median_ratio(rates[_HOLDS], rates[_OTHER_HOLDS])
        yield f"OpenRTB over {_OTHER_OPENRTB}", median_ratio(rates[_OPENRTB], rates[_OTHER_OPENRTB])
        yield (
            f"store CPU over that of {_OTHER}",
            median_ratio(store_cpu["product"], store_cpu[_OTHER]),
        )


def _store_seconds(service: OwnService | None) -> float:
    return store_figure(service, "used_cpu_user", "used_cpu_sys") if service else 0.0


def _start(stack: ExitStack, other: Path | None) -> tuple[dict[str, Case], dict[str, OwnService]]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    small, large = (
        Workload(_PLANNED_RATE * _FLIGHT_SECONDS, _FLIGHT_SECONDS, copies) for copies in (1, 10)
    )
    bids = small.bids()
    store = stack.enter_context(EmbeddedStore(folder / "store"))
    baselines = {"obvious": "obvious", "bare ASGI": "bare", "empty FastAPI": "empty"}
    cases = {
        title: Case(stack.enter_context(baseline(name, store.url)).url, bids)
        for title, name in baselines.items()
    }
    plain = small.campaigns(), bids
    with_banners = [*map(with_banner, targeted(small.campaigns(), 700))]
    holds = with_banners, attribute_requests(hold=True)
    markets: dict[str, tuple[Sequence[Party], list[bytes]]] = {
        **({_OTHER: plain} if other else {}),
        "product": plain,
        _EVENTS: plain,
        _DEALS: (small.deals(), bids),
        "7,000 campaigns": (large.campaigns(), large.bids()),
        "2,000 bids": (large.campaigns(), large.bids(from_all_copies=True)),
        _BATCHES: plain,
        _TARGETED: (targeted(small.campaigns(), 700), attribute_requests()),
        _MANY_TARGETED: (targeted(large.campaigns(), 10_000), attribute_requests()),
        **({_OTHER_HOLDS: holds} if other else {}),
        _HOLDS: holds,
        **({_OTHER_OPENRTB: (with_banners, bid_requests())} if other else {}),
        _OPENRTB: (with_banners, bid_requests()),
    }
    # A service for each case, or one would pay for the records and the log that another leaves.
    services = {}
    for name, (campaigns, own_bids) in markets.items():
        program = other if name in (_OTHER, _OTHER_HOLDS, _OTHER_OPENRTB) else None
        log = {"event_log": folder / "events"} if name == _EVENTS else {}
        service = own_service(campaigns, program=program, price_every="off", **log)
        services[name] = stack.enter_context(service)
        path = "/openrtb" if name in (_OPENRTB, _OTHER_OPENRTB) else "/allocate"
        cases[name] = Case(services[name].url, own_bids, _BATCH * (name == _BATCHES), path)
        run_wrk(cases[name], 2)
        services[name].run("price")
    return cases, services
