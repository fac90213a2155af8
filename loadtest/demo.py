"""The service and the pricing job in the middle of the synthetic month, on throw-away data."""

import asyncio
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from adalloc.core.traffic.sampling import SampleChunk
from adalloc.store.connection.embedded import EmbeddedStore
from adalloc.store.delivery.synthetic_past import create_with_past
from adalloc.store.rows import PastHour
from loadtest.arrivals import send_at_rate
from loadtest.bodies import bodies
from loadtest.target import OwnService, own_service
from loadtest.workload import requests_as_json
from replay.synthetic.month import SyntheticMonth

_NOTICE = "Synthetic data: a made-up publisher, its deals and its traffic."


@contextmanager
def demo_service(
    port: int, month: SyntheticMonth, delivery: list[PastHour], history: list[SampleChunk]
) -> Iterator[OwnService]:
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        with EmbeddedStore(Path(folder)) as store:
            asyncio.run(create_with_past(store.url, month.campaigns(), delivery, history))
        with own_service(port=port, data_dir=folder, notice=_NOTICE) as service:
            yield service


def send_traffic(service: OwnService, month: SyntheticMonth, seconds: float) -> None:
    ids, end = [campaign.id for campaign in month.campaigns()], time.time() + seconds
    while (left := end - time.time()) > 0:
        bids = requests_as_json(month.minute(time.time()), ids)
        rate = len(bids) / 60
        send_at_rate(service.url, islice(bodies(bids), int(rate * left) + 1), rate)
