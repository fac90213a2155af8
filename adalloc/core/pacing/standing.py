"""Who may bid at all. The service, the plan, the replay and its bound all ask here.

Each function takes the table's rows, or inside a kernel one of them. `judge` adds the limits that
depend on the request, and says which one a bid has failed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from adalloc.core.arrays import Bools
from adalloc.core.campaigns.parties import Party, advertiser_numbers, column
from adalloc.core.verdict import Verdict

_ADVERTISER_PAUSED = Verdict.ADVERTISER_PAUSED.value


def may_bid(rows: Any) -> Any:
    """A campaign that is neither deleted, paused, under a paused advertiser nor a house ad."""
    is_on = rows["known"] & ~rows["paused"] & (rows["halt"] != _ADVERTISER_PAUSED)
    return is_on & ~rows["house"]


def runs_now(rows: Any, now: float) -> Any:
    return runs_now_or_later(rows, now) & (rows["start"] <= now)


def runs_now_or_later(rows: Any, now: float) -> Any:
    return may_bid(rows) & (now < rows["end"])


def may_bid_among(parties: Sequence[Party]) -> Bools:
    """`may_bid`, where there is no table."""
    paused = np.array([*(party.paused for party in parties), False])
    rows = {
        "known": column(parties, lambda _: True, False),
        "house": column(parties, lambda campaign: campaign.house, False),
        "paused": paused[:-1],
        "halt": paused[advertiser_numbers(parties)] * _ADVERTISER_PAUSED,
    }
    return np.asarray(may_bid(rows))


for _function in (may_bid, runs_now, runs_now_or_later):
    register_jitable(_function)
