"""A log sent over HTTP as one short flight, with the pricing job running."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import quote

from adalloc.core.campaigns.parties import Advertiser, Party, kind_of
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions
from adalloc.store.keys import Keys
from adalloc.store.ledger.ledger import StoreOptions
from loadtest.arrivals import send_at_rate
from loadtest.benchmarks.rig.audit import Audit
from loadtest.benchmarks.rig.measuring import Figures
from loadtest.benchmarks.rig.servers import cluster, migrate_slot
from loadtest.target import own_service
from loadtest.workload import amounts_as_json, requests_as_json

_SOLVES_IN_THE_FLIGHT = 50  # as in a replay
_SECONDS_TO_CREATE_ONE = 0.02


def live_figures(
    impressions: Impressions,
    campaigns: Sequence[Party],
    seconds: int,
    workers: int,
    shards: int,
    migrate: bool,
) -> Figures:
    bodies = list(_bodies(impressions, [campaign.id for campaign in campaigns]))
    settings: dict[str, object] = {
        "workers": workers,
        "price_every": f"{seconds / _SOLVES_IN_THE_FLIGHT:.3f}s",
    }
    audit = Audit()
    with ExitStack() as stack:
        nodes = stack.enter_context(cluster(shards)) if shards > 1 else []
        if nodes:
            settings |= {"redis_url": nodes[0].url, "shards": shards}
        service = stack.enter_context(own_service(**settings))  # type: ignore[arg-type]
        start = time.time() + 2 + _SECONDS_TO_CREATE_ONE * len(campaigns)
        flight = {
            "start": datetime.fromtimestamp(start, UTC),
            "end": datetime.fromtimestamp(start + seconds, UTC),
        }
        for party in sorted(campaigns, key=kind_of):
            fields = party.fields | ({} if isinstance(party, Advertiser) else flight)
            service.ask("PUT", f"/{kind_of(party)}s/{quote(party.id, safe='')}", fields)
        time.sleep(max(start - time.time(), 0))
        if migrate and nodes:
            move = threading.Timer(
                seconds / 2, migrate_slot, [Keys(StoreOptions.prefix, 1).slot, nodes]
            )
            move.start()
            stack.callback(move.join)
        arrivals = send_at_rate(service.url, bodies, len(bodies) / seconds, audit.add)
        time.sleep(1)  # for any charge that is still to be given back
        findings = audit.findings(service)
        yield "prices published", service.ask("GET", "/prices")["version"]
        yield "warnings that prices were late", service.log.read_text().count("prices are late")
    yield "seconds", arrivals.seconds
    yield "failures", arrivals.failures
    yield from ((name.replace("_", " "), value) for name, value in findings._asdict().items())


def _bodies(impressions: Impressions, ids: Sequence[str]) -> Iterator[bytes]:
    values, costs = requests_as_json(impressions, ids), amounts_as_json(impressions, ids, "cost")
    for number, (user, floor) in enumerate(
        zip(impressions.user.tolist(), impressions.floor.tolist(), strict=True)
    ):
        user_id = b'"%d"' % user if user else b"null"
        fields = (number, user_id, floor / NANOS_PER_UNIT, values[number], costs[number])
        yield b'{"impression_id":"%d","user_id":%b,"floor":%r,"values":%b,"costs":%b}' % fields
