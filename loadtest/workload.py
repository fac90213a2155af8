"""The work that the benchmarks send: campaigns and request bodies from the synthetic market."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import cycle, pairwise

import msgspec
import numpy as np

from adalloc.core.campaigns.attributes import unpack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions
from replay.synthetic.hour import CAMPAIGNS, SyntheticMarket

CAPPED_SHARE = 1 / 3
BODIES = 2000

_DEALS: list[dict[str, object]] = [
    {"guaranteed": True},
    {"guaranteed": True, "priority": 1},
    {"weight": 2},
    {"schedule": ["Mon-Sun 00:00-23:59"], "timezone": "Europe/Berlin"},
    {"billing": "event"},
]


class Workload:
    """`copies` of the market's campaigns, with budgets for `requests` in a flight of `seconds`."""

    def __init__(self, requests: int, seconds: float, copies: int = 1, prefix: str = "") -> None:
        self._market = SyntheticMarket(max(requests // copies, BODIES))
        self._seconds = seconds
        self._copies = copies
        self.ids = [f"{prefix}c{number}" for number in range(copies * CAMPAIGNS)]

    def campaigns(self) -> list[Campaign]:
        """With flights that start when they are created, and end `seconds` from now."""
        end = datetime.now(UTC) + timedelta(seconds=self._seconds)
        originals = cycle(self._market.campaigns(CAPPED_SHARE))
        return [
            original.model_copy(update={"id": name, "name": name, "end": end})
            for name, original in zip(self.ids, originals, strict=False)
        ]

    def deals(self) -> list[Party]:
        """The same campaigns with every field of a deal in use, and their advertisers."""
        advertisers = [
            Advertiser.parse(
                {"id": f"a{number}", "budget": 10**6, "daily_budget": 10**5}
                | {"frequency_caps": ["20/flight"] * (number % 3 == 0)}
            )
            for number in range(len(self.ids) // 10)
        ]
        deals = [
            campaign.with_changes(
                {"advertiser": f"a{number // 10}", "categories": [f"k{number % 20}"]}
                | _DEALS[number % len(_DEALS)]
                | ({"share": 0.02, "guaranteed": False} if number % 100 == 0 else {})
            )
            for number, campaign in enumerate(self.campaigns())
        ]
        return [*deals, *advertisers]

    def bids(self, from_all_copies: bool = False) -> list[bytes]:
        """`values` objects: about 200 bids for one copy in turn, or those bids for every copy."""
        sample = next(self._market.blocks(0))
        if from_all_copies:
            return [
                _for_all_copies(sample.slice(row, row + 1), self.ids) for row in range(BODIES // 10)
            ]
        copy = np.repeat(np.arange(len(sample), dtype=np.int32) % self._copies, sample.bid_counts)
        return amounts_as_json(
            replace(sample, campaign=sample.campaign + CAMPAIGNS * copy), self.ids
        )


def amounts_as_json(
    impressions: Impressions, ids: Sequence[str], field: str = "value"
) -> list[bytes]:
    names = [ids[number] for number in impressions.campaign.tolist()]
    amounts = (getattr(impressions, field) / NANOS_PER_UNIT).tolist()
    edges = impressions.offsets.tolist()
    return [
        msgspec.json.encode(dict(zip(names[start:stop], amounts[start:stop], strict=True)))
        for start, stop in pairwise(edges)
    ]


def requests_as_json(impressions: Impressions, ids: Sequence[str]) -> list[bytes]:
    """What follows `"values":` in each body: its posted bids, and then any attributes."""
    values = amounts_as_json(impressions, ids)
    for row in np.flatnonzero(impressions.texts):
        unpacked = unpack_attributes(impressions.texts[row]).items()
        attributes = {name.decode(): [*map(bytes.decode, own)] for name, own in unpacked}
        values[row] += b',"attributes":' + msgspec.json.encode(attributes)
    return values


def _for_all_copies(impression: Impressions, ids: Sequence[str]) -> bytes:
    firsts = range(0, len(ids), CAMPAIGNS)
    bids = list(zip(impression.campaign.tolist(), impression.value.tolist(), strict=True))
    return msgspec.json.encode(
        {
            ids[first + number]: (nanos + first) / NANOS_PER_UNIT
            for first in firsts
            for number, nanos in bids
        }
    )
