"""Prices, health and metrics."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from math import nan
from typing import Any, Literal, get_args

from fastapi import HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adalloc.core.rules.rule import Kind
from adalloc.store.errors import StoreError
from adalloc.store.pricing.forecasts import is_job_running
from service.http import schemas
from service.http.alarms import prices_alarm
from service.http.exact_json import ExactResponse
from service.http.routes.common import TheWorker, router_for
from service.http.views import count_alarms
from service.metrics import LATENCY_BUCKETS_MS
from service.phase import Phase
from service.reasons import DECISION_REASONS
from service.worker import Worker

router = router_for("status")


@router.get("/prices", response_model=schemas.PriceList)
async def prices(worker: TheWorker) -> Response:
    """The base prices of the last solve that passed its check."""
    mirror = worker.mirror
    if not mirror.problems[0]:
        await mirror.refresh(worker.ledger.home)
    published = mirror.prices
    priced = zip(mirror.entries, published.base_price, strict=False)
    return ExactResponse(
        {
            "version": published.version,
            "published_at": published.published_at
            and datetime.fromtimestamp(published.published_at, UTC),
            "age_seconds": _price_age(worker),
            "solver": published.solver,
            "gap": published.gap,
            "guarantee_shortfall": published.guarantee_shortfall,
            "prices": {
                entry.party.id: price
                for entry, price in priced
                if mirror.table.rows["known"][entry.number]
            },
        }
    )


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is alive."""
    return {"status": "alive"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def readyz(worker: TheWorker, ignore: Literal["store"] | None = None) -> dict[str, str]:
    """Paid ads can be served: `ready`, or `degraded` while only some shards are up.

    With `ignore=store`, it fails only while the service starts or stops. That is for a balancer.
    """
    if worker.phase.value == Phase.DRAINING or not worker.is_ready.is_set():
        raise HTTPException(503, "stopping" if worker.is_ready.is_set() else "starting")
    problems = worker.mirror.problems
    if all(problems) and not ignore:
        # This route asks for no token, so the store's address is left out.
        raise StoreError(str(problems[0]).replace(str(worker.ledger.home), "the store"))
    return {"status": "degraded" if any(problems) else "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(worker: TheWorker) -> Response:
    """For Prometheus, summed over this host's workers."""
    collector = _Collector(worker, await count_alarms(worker))
    return Response(generate_latest(collector), media_type=CONTENT_TYPE_LATEST)


@router.get("/status", include_in_schema=False)
async def status(worker: TheWorker, http: Request) -> dict[str, Any]:
    """The dashboard's figures. Counters only grow, and the page works out the rates."""
    published = worker.mirror.prices
    return {
        "token": (token := http.state.token) and {"name": token.name, "role": token.role},
        "notice": worker.options.notice,
        "time": worker.ledger.clock(),
        "decisions": {
            reason: worker.metrics.total(f"decision {reason}") for reason in DECISION_REASONS
        },
        "latency_bounds_ms": LATENCY_BUCKETS_MS,
        "latency_counts": worker.metrics.bucket_counts("request"),
        "prices": {"version": published.version, "age": _price_age(worker), "gap": published.gap},
        "problems": [problem for problem in worker.mirror.problems if problem],
        "alarm": await _prices_alarm(worker),
    }


async def _prices_alarm(worker: Worker) -> dict[str, str] | None:
    if worker.options.rule.kind != Kind.GREEDY and not worker.mirror.problems[0]:
        with suppress(StoreError):  # that is among the problems within a moment
            has_job = await is_job_running(worker.ledger)
            alarm = prices_alarm(_price_age(worker), worker.options.price_every, has_job)
            return alarm._asdict() if alarm else None
    return None


def _price_age(worker: Worker) -> float | None:
    published_at = worker.mirror.prices.published_at
    return None if published_at is None else max(worker.ledger.clock() - published_at, 0.0)


class _Collector(Collector):
    def __init__(self, worker: Worker, alarms: Counter[str]) -> None:
        self._worker, self._alarms = worker, alarms

    def collect(self) -> Iterator[Metric]:
        yield from self._worker.metrics.families()
        mirror = self._worker.mirror
        gauges = [
            ("shards_down", "Shards that cannot take a charge.", sum(map(bool, mirror.problems))),
            ("price_version", "0 before the first prices.", mirror.prices.version),
            ("price_age_seconds", "Since the prices were published.", _price_age(self._worker)),
            (
                "price_gap",
                "The last solve's duality gap, as a share of revenue.",
                mirror.prices.gap,
            ),
            ("solve_seconds", "How long the last solve took.", mirror.prices.solve_seconds),
        ]
        for name, meaning, value in gauges:
            yield GaugeMetricFamily(f"adalloc_{name}", meaning, nan if value is None else value)
        alarms = GaugeMetricFamily(
            "adalloc_alarms", "Campaigns that need someone.", labels=["kind"]
        )
        for kind in get_args(schemas.CampaignAlarmKind):
            alarms.add_metric([kind], self._alarms[kind])
        yield alarms
