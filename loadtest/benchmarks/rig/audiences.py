"""Synthetic targeting and attributes, such that about 200 campaigns match each request."""

from collections.abc import Iterator
from itertools import cycle, islice

import msgspec
import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from loadtest.workload import BODIES

_MATCHING = 200
_COUNTRIES = ["DE", "AT", "CH", "FR", "IT", "NL", "BE", "PL", "DK", "SE"]
_DEVICES = ["mobile", "desktop", "tablet", "tv"]
_SECTIONS = [f"section-{number}" for number in range(100)]
_AGES = range(15, 75)
_PASS_THE_REST = 8 / 10 * 3 / 4 * 48 / 60  # of requests: by country, device and age


def targeted(campaigns: list[Campaign], count: int) -> list[Campaign]:
    """So many campaigns like these, each with a rate and four conditions."""
    random, made = np.random.default_rng(0), []
    sections = len(_SECTIONS) * _MATCHING / count / _PASS_THE_REST
    for number, campaign in enumerate(islice(cycle(campaigns), count)):
        youngest = int(random.integers(_AGES[0], _AGES[-1] - 46))
        own = random.choice(_SECTIONS, int(sections + random.random()), replace=False)
        targeting = {
            "section": [f"{each}/*" for each in own],
            "country": random.choice(_COUNTRIES, 8, replace=False).tolist(),
            "device": {"not": str(random.choice(_DEVICES))},
            "age": {"min": youngest, "max": youngest + 47},
        }
        rate = {"cpm": round(0.006 * random.lognormal(0, 0.5), 6), "targeting": targeting}
        made.append(campaign.with_changes({"id": f"c{number}", "name": None} | rate))
    return made


def with_banner(campaign: Campaign) -> Campaign:
    link = f"https://{campaign.id}.example/"
    banner = {"id": "box", "size": "300x250", "image": f"{link}box.png", "link": link}
    return campaign.with_changes({"creatives": [banner]})


def attribute_requests(hold: bool = False) -> list[bytes]:
    """What follows `"values":` in each body."""
    start = b'{},"hold":true,"attributes":' if hold else b'{},"attributes":'
    return [start + msgspec.json.encode(each) for each in _attributes()]


def bid_requests() -> list[bytes]:
    """What follows `"imp":` in each body."""
    start = b'[{"id":"1","banner":{"w":300,"h":250}}],"site":'
    return [start + msgspec.json.encode({"ext": {"data": each}}) for each in _attributes()]


def _attributes() -> Iterator[dict[str, object]]:
    random = np.random.default_rng(0)
    return (
        {
            "section": f"{random.choice(_SECTIONS)}/page-{random.integers(20)}",
            "country": str(random.choice(_COUNTRIES)),
            "device": str(random.choice(_DEVICES)),
            "age": int(random.choice(_AGES)),
            "size": "300x250",
            "tags": [f"tag-{each}" for each in random.integers(0, 500, 2)],
        }
        for _ in range(BODIES)
    )
