"""Counters in memory that all workers share, so that any of them can report the sum."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from ctypes import Array, c_int64
from itertools import accumulate
from multiprocessing.sharedctypes import RawArray
from typing import get_args

from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric

from adalloc.store.ledger.holds import Notice
from service.reasons import DECISION_REASONS

LATENCY_BUCKETS_MS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 25, 50, 100, 250, 1000)
NOTICES: tuple[str, ...] = (*get_args(Notice), "unbilled")

_REFUSALS = (*map(str, (400, 401, 403, 404, 409, 412, 413, 415, 422, 429, 500, 503)), "other")
_HISTOGRAMS = {
    "request": "Time to answer /allocate, its batch and /openrtb, unless they are refused.",
    "loop_lag": "How late a worker's timers fire: what a request would have waited to be read.",
    "upkeep_step": "CPU time for which a step of upkeep kept a worker from its decisions.",
}
_BUCKETS = range(len(LATENCY_BUCKETS_MS) + 1)  # the last is for all that is slower
_PLAIN = {
    "store_errors": "Calls to the store that failed or missed their deadline.",
    "store_falls": "Times that a worker found older data in the store, and put its spend back.",
    "unknown_campaigns": "Bids for campaigns that do not exist.",
    "charges_given_back": "Charges undone or barred because their answer was not sent.",
    "charges_in_doubt": "Unanswered charges that could not be given back in time.",
    "notices_queued": "Impressions and clicks that had to wait for the store.",
    "notices_dropped": "Impressions and clicks that were lost to an outage.",
    "events_dropped": "Events that the event log lacks, because its disk was slow or full.",
    "overload_refusals": "Requests refused because too many were waiting.",
}
_NAMES = [
    *(f"{name} {cell}" for name in _HISTOGRAMS for cell in ("nanos", *_BUCKETS)),
    *(f"decision {reason}" for reason in DECISION_REASONS),
    *(f"hold {notice}" for notice in NOTICES),
    *_PLAIN,
    *(f"refusal {status}" for status in _REFUSALS),
    "warm",
    "ready",
]
_PLACE = {name: place for place, name in enumerate(_NAMES)}
_SUM = {name: _PLACE[f"{name} nanos"] for name in _HISTOGRAMS}  # its buckets follow
_DECISION = {reason: _PLACE[f"decision {reason}"] for reason in DECISION_REASONS}
_BOUNDS_NANOS = [round(bound * 1e6) for bound in LATENCY_BUCKETS_MS]

SharedCounters = Array[c_int64]


def shared_counters(workers: int) -> SharedCounters:
    return RawArray(c_int64, workers * len(_NAMES))


class Metrics:
    """Each worker writes only its own row, so there are no locks. Its successor carries it on."""

    def __init__(self, shared: SharedCounters, worker: int = 0) -> None:
        self._all = memoryview(shared).cast("B").cast("q")
        self._own = self._all[worker * len(_NAMES) : (worker + 1) * len(_NAMES)]

    def add(self, name: str, count: int = 1) -> None:
        self._own[_PLACE[name]] += count

    def count_decision(self, reason: str) -> None:
        self._own[_DECISION[reason]] += 1

    def count_refusal(self, status: int) -> None:
        self.add(f"refusal {status if str(status) in _REFUSALS else 'other'}")

    def time(self, histogram: str, nanos: int) -> None:
        place = _SUM[histogram]
        self._own[place] += nanos
        self._own[place + 1 + bisect_left(_BOUNDS_NANOS, nanos)] += 1

    def total(self, name: str) -> int:
        return sum(self._all[_PLACE[name] :: len(_NAMES)])

    def bucket_counts(self, histogram: str) -> list[int]:
        return [self.total(f"{histogram} {bucket}") for bucket in _BUCKETS]

    def families(self) -> Iterator[Metric]:
        bounds = [*(str(bound / 1000) for bound in LATENCY_BUCKETS_MS), "+Inf"]
        for name, meaning in _HISTOGRAMS.items():
            yield HistogramMetricFamily(
                f"adalloc_{name}_seconds",
                meaning,
                buckets=list(zip(bounds, accumulate(self.bucket_counts(name)), strict=True)),
                sum_value=self.total(f"{name} nanos") / 1e9,
            )
        yield self._labelled("decisions", "Decisions.", "reason", "decision", DECISION_REASONS)
        yield self._labelled(
            "hold_notices", "What ended holds, or tried to.", "notice", "hold", NOTICES
        )
        meaning = "Requests that got an error, but for the probes."
        yield self._labelled("refusals", meaning, "status", "refusal", _REFUSALS)
        for name, meaning in _PLAIN.items():
            yield CounterMetricFamily(f"adalloc_{name}", meaning, self.total(name))

    def _labelled(
        self, name: str, meaning: str, label: str, group: str, values: Iterable[str]
    ) -> Metric:
        family = CounterMetricFamily(f"adalloc_{name}", meaning, labels=[label])
        for value in values:
            family.add_metric([value], self.total(f"{group} {value}"))
        return family
