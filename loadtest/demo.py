"""The service and the pricing job in the middle of the synthetic month, on throw-away data."""

import asyncio
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any
from zlib import crc32

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.store.connection.embedded import EmbeddedStore
from adalloc.store.delivery.synthetic_past import create_with_past
from adalloc.store.rows import PastQuarter
from loadtest.arrivals import send_at_rate
from loadtest.bodies import bodies
from loadtest.target import OwnService, own_service
from loadtest.workload import requests_as_json
from replay.synthetic.month import SyntheticMonth

_SETTINGS: dict[str, Any] = {
    "notice": "Synthetic data: a made-up publisher, its deals and its traffic. See /news too.",
    "demo_page": True,
    "sample_size": 15_000,  # so that the editor's forecasts come within seconds on a laptop
}
_HOUSE = Campaign.parse(
    {"id": "subscriptions", "name": "Subscriptions", "house": True, "per_page": "all"}
)
_BANNER = (
    '<a href="${{CLICK_URL}}" style="display:grid;place-items:center;height:100vh;color:#fff;'
    'background:hsl({} 55% 38%);font:bold 1.6rem sans-serif;text-decoration:none">{}</a>'
)


_AGENCIES = [
    Advertiser(id=name.lower(), name=f"{name} Media") for name in ("Alder", "Birch", "Cedar")
]


def _with_advertiser(campaign: Campaign, number: int) -> Campaign:
    agency = _AGENCIES[number % len(_AGENCIES)]
    return campaign.with_changes({"advertiser": agency.id}) if campaign.cpm else campaign


def _with_banners(campaign: Campaign) -> Campaign:
    if not campaign.cpm and not campaign.house:
        return campaign
    html = _BANNER.format(crc32(campaign.id.encode()) % 360, escape(campaign.name))
    shown = {"html": html, "link": f"https://{campaign.id}.example/"}
    creatives = [{"id": size, "size": size} | shown for size in ("728x90", "300x250")]
    return campaign.with_changes({"creatives": creatives})


@contextmanager
def demo_service(
    port: int, month: SyntheticMonth, delivery: list[PastQuarter], history: list[SampleChunk]
) -> Iterator[OwnService]:
    deals = enumerate([*month.campaigns(), _HOUSE])
    parties: list[Party] = [_with_advertiser(_with_banners(each), n) for n, each in deals]
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        with EmbeddedStore(Path(folder)) as store:
            asyncio.run(create_with_past(store.url, [*parties, *_AGENCIES], delivery, history))
        with own_service(port=port, data_dir=folder, **_SETTINGS) as service:
            yield service


def send_traffic(service: OwnService, month: SyntheticMonth, seconds: float) -> None:
    ids, end = [campaign.id for campaign in month.campaigns()], time.time() + seconds
    while (left := end - time.time()) > 0:
        bids = requests_as_json(month.minute(time.time()), ids)
        rate = len(bids) / 60
        send_at_rate(service.url, islice(bodies(bids), int(rate * left) + 1), rate)
