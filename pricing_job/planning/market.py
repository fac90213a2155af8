"""The campaigns as a solve finds them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adalloc.core.arrays import Bools, Floats
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.tuning import LONGEST_SILENCE
from adalloc.core.verdict import Verdict
from pricing_job.forecasting.history import Counts


@dataclass(frozen=True)
class Market:
    table: CampaignTable  # with its spend, and following the last plan
    parties: Sequence[Party]
    created_at: Floats
    now: float
    curve_is_given: bool = False
    least_horizon: float = 0.0  # a forecast looks further than prices need to

    @property
    def in_play(self) -> Bools:
        """Those that can still win an impression, now or later."""
        rows = self.table.rows
        has_budget = rows["flight"]["committed"] < rows["flight"]["budget"]
        is_on = rows["known"] & ~rows["paused"] & ~rows["house"]
        is_on &= rows["halt"] != Verdict.ADVERTISER_PAUSED
        return np.asarray(is_on & has_budget & (rows["end"] > self.now))

    @property
    def live(self) -> dict[str, Party]:
        """By key. Advertisers are among them, even deleted ones."""
        known = zip(self.parties, self.table.rows["known"], strict=True)
        return {c.key: c for c, is_known in known if is_known or isinstance(c, Advertiser)}

    @property
    def paced(self) -> Bools:
        """Unlike the table's, this counts a daily budget whose first day is still to come."""
        rows = self.table.rows
        return np.asarray(self.table.paced | rows["even"] & (rows["day"]["budget"] != UNLIMITED))

    def known_from(self, by_hour: Counts) -> Floats:
        """Since when a request without a campaign's bid shows that it had none to make."""
        start, has_bid = np.maximum(self.table.rows["start"], self.created_at), by_hour.bids > 0
        row, has_any = has_bid.argmax(axis=0), has_bid.any(axis=0)
        first_bid = np.where(has_any, by_hour.since[row], start)
        # After a longer silence, the ad server has only just begun to bid for it.
        is_late = first_bid - np.maximum(start, by_hour.since[0]) > LONGEST_SILENCE
        bids_early = has_any & (by_hour.until[row] <= start)
        always_bid = bids_early & (first_bid - by_hour.since[0] <= LONGEST_SILENCE)
        since = np.where(bids_early | is_late, first_bid, start)
        return np.asarray(np.maximum(np.where(always_bid, 0, since), self.created_at))
