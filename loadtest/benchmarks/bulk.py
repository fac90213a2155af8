"""How long bulk work holds the store and the decisions up, and what a hold keeps."""

import json
import threading
import time
from collections.abc import Callable
from itertools import chain, repeat, takewhile
from typing import Any
from urllib.request import ProxyHandler, build_opener

from redis import Redis

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import DAY, HOUR
from adalloc.files.campaigns.reading import format_campaigns
from adalloc.store.delivery.quarters import score_of
from adalloc.store.keys import Keys
from adalloc.store.ledger.ledger import StoreOptions
from adalloc.store.rows import PAST_QUARTER, PastQuarter
from loadtest.arrivals import send_at_rate
from loadtest.benchmarks.rig.measuring import Figures, store_figure, store_of
from loadtest.target import OwnService, own_service
from replay.synthetic.hour import CAMPAIGNS

_BATCH = 1000
_SETTLED = 2000
_RATE = 200
_MOST_REQUESTS = 600 * _RATE


def bulk_figures(days: int, holds: int) -> Figures:
    campaigns = [Campaign(id=f"c{number}") for number in range(CAMPAIGNS)]
    settings: dict[str, Any] = {"price_every": "off", "deadline": "20s", "hold_for": "1h"}
    with own_service(campaigns, sample_size=100, **settings) as service, store_of(service) as store:
        store.config_set("slowlog-log-slower-than", 1000)
        store.config_set("slowlog-max-len", 100_000)

        def timed(name: str, work: Callable[[], object]) -> Figures:
            store.slowlog_reset()
            started = time.perf_counter()
            work()
            yield f"{name}: seconds", time.perf_counter() - started
            calls = [entry["duration"] for entry in store.slowlog_get(100_000)]
            yield f"{name}: longest call to the store, ms", max(calls, default=0) / 1000

        values = {campaign.id: 1000 - number for number, campaign in enumerate(campaigns)}
        page = {"impressions": [{"values": values}] * _BATCH, "distinct": True}
        yield from timed(
            "a page of 1,000 slots", lambda: service.ask("POST", "/allocate/batch", page)
        )
        yield "bytes for a settled hold", _bytes_per_settled_hold(service)

        _write_history(store, days)
        yield from timed(f"the last hour of {days} days", lambda: _download(service, HOUR))
        slowest: list[float] = []
        yield from timed("30 days as CSV", lambda: slowest.append(_download_under_load(service)))
        yield "30 days as CSV: slowest decision meanwhile, ms", slowest[0]
        store.unlink(Keys(StoreOptions.prefix, 0).hours)

        for _ in range(holds // _BATCH):
            _hold(service, _BATCH)
        backup = service.folder / "backup"
        yield from timed(f"a backup with {holds:,} holds", lambda: service.run("backup", backup))

        many = service.folder / "many.json"
        many.write_text(format_campaigns([Campaign(id=f"n{n}") for n in range(10_000)], "json"))
        yield from timed("10,000 campaigns", lambda: service.run("campaigns", "apply", many))


def _hold(service: OwnService, count: int) -> list[dict[str, Any]]:
    impressions = [{"values": {"c0": 0.0021}, "user_id": "u", "hold": True}] * count
    return list(service.ask("POST", "/allocate/batch", {"impressions": impressions})["decisions"])


def _bytes_per_settled_hold(service: OwnService) -> float:
    """Beyond the decision's own record."""
    decisions = list(chain(*(_hold(service, _BATCH) for _ in range(_SETTLED // _BATCH))))
    for decision in decisions:
        service.ask("POST", f"/decisions/{decision['decision_id']}/settle", {"cost": 0.002})
    with store_of(service) as store:
        before, keys = store_figure(service, "used_memory"), Keys(StoreOptions.prefix, 0)
        store.delete(*(keys.ended_hold(each["decision_id"][2:]) for each in decisions))
        time.sleep(0.5)  # they may be freed in the background
    return (before - store_figure(service, "used_memory")) / len(decisions)


def _write_history(store: Redis, days: int) -> None:
    """Every campaign has delivered in every hour."""
    key, now = Keys(StoreOptions.prefix, 0).hours, int(time.time() // HOUR)
    for hour in range(now - 24 * days, now):
        rows = (PastQuarter(hour, number, 500, 10**9, 10**9) for number in range(CAMPAIGNS))
        store.zadd(key, {PAST_QUARTER.pack(row): score_of(hour, row.number) for row in rows})


def _download(service: OwnService, seconds: float) -> None:
    address = f"{service.url}/delivery.csv?since={int(time.time() - seconds)}"
    with build_opener(ProxyHandler({})).open(address, timeout=600) as answer:
        while answer.read(2**16):
            pass


def _download_under_load(service: OwnService) -> float:
    download = threading.Thread(target=_download, args=[service, 30 * DAY])
    download.start()
    body = json.dumps({"values": {"c0": 0.002}}).encode()
    bodies = takewhile(lambda _: download.is_alive(), repeat(body, _MOST_REQUESTS))
    latencies = send_at_rate(service.url, bodies, _RATE).latencies_ms
    download.join()
    return float(latencies.max(initial=0))
