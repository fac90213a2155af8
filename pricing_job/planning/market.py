"""The campaigns as a solve finds them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from adalloc.core.arrays import Bools, Floats
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.standing import runs_now_or_later
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.core.tuning import LONGEST_SILENCE
from pricing_job.forecasting.history import Counts, History
from pricing_job.forecasting.stand_in import attributes_since, hidden_names, with_stand_ins


@dataclass(frozen=True)
class Market:
    table: CampaignTable  # with its spend, and following the last plan
    parties: Sequence[Party]
    created_at: Floats
    now: float
    curve_is_given: bool = False
    least_horizon: float = 0.0  # a forecast looks further than prices need to
    targeted_at: Floats | None = None  # when each audience last changed, or zero
    asked_period: tuple[float, float] | None = None  # of a question about inventory
    matched_since: Floats | None = None  # see `looking_back`

    @property
    def can_still_win(self) -> Bools:
        """Those that can still win an impression, now or later."""
        rows = self.table.rows
        has_budget = rows["flight"]["committed"] < rows["flight"]["budget"]
        return np.asarray(runs_now_or_later(rows, self.now) & has_budget)

    @property
    def live(self) -> dict[str, Party]:
        """By key. Advertisers are among them, even deleted ones."""
        known = zip(self.parties, self.table.rows["known"], strict=True)
        return {c.key: c for c, is_known in known if is_known or isinstance(c, Advertiser)}

    @property
    def paced(self) -> Bools:
        """Unlike the table's, this counts a daily budget whose first day is still to come."""
        rows = self.table.rows
        return np.asarray(
            self.table.paced
            | rows["even"] & (rows["day"]["budget"] != UNLIMITED)
            | self.shares_a_budget
        )

    @property
    def shares_a_budget(self) -> Bools:
        """Those that have no budget to pace but their advertiser's."""
        rows, of_advertiser = self.table.rows, self.table.of_advertiser
        has_flight, has_days = (rows[each]["budget"] != UNLIMITED for each in ("flight", "day"))
        has_end = np.isfinite(rows["end"])
        has_own = has_flight & has_end | has_days
        has_shared = of_advertiser(has_flight, False) & has_end | of_advertiser(has_days, False)
        return np.asarray(rows["even"] & has_shared & ~has_own)

    def with_holds_ended(self) -> "Market":
        """With only as much committed as the open holds are expected to come to."""
        table = copy(self.table)
        table.rows = table.rows.copy()
        for period in ("flight", "day"):
            table.rows[period]["committed"] -= table.rows[period]["unshown"]
        return replace(self, table=table)

    def looking_back(self, history: History) -> tuple["Market", History]:
        """With the past that each campaign would have had, had all always been as it is now."""
        if (began := attributes_since(history)) == inf:
            return self, history.at_present_level(self.now)
        matcher, hidden = self.table.matcher, hidden_names(history)
        counted_since = np.maximum(
            self.created_at, 0 if self.targeted_at is None else self.targeted_at
        )
        # The sample cannot tell what these would have matched, so they have only their own counts.
        is_blind = np.array(
            [bool(hidden and hidden & matcher.names_of(n)) for n in range(len(self.table))], bool
        )
        has_rate = (matcher.rates[:, 0] > 0) & ~is_blind
        since = np.where(
            has_rate, began, np.where(is_blind, inf, np.maximum(self.created_at, began))
        )
        market = replace(
            self,
            created_at=np.where(is_blind, counted_since, self.created_at),
            matched_since=np.where(has_rate, began, inf),
        )
        history = with_stand_ins(history, matcher, since, counted_since)
        return market, history.at_present_level(self.now)

    def known_from(self, by_hour: Counts, recent: Sequence[SampleChunk]) -> Floats:
        """Since when a request without a campaign's bid shows that it had none to make."""
        start, has_bid = np.maximum(self.table.rows["start"], self.created_at), by_hour.bids > 0
        row, has_any = has_bid.argmax(axis=0), has_bid.any(axis=0)
        first_bid = np.where(has_any, by_hour.since[row], start)
        # After a longer silence, the ad server has only just begun to bid for it.
        is_late = first_bid - np.maximum(start, by_hour.since[0]) > LONGEST_SILENCE
        bids_early = has_any & (by_hour.until[row] <= start)
        if recent:  # the present hour has yet to end, but its chunks have
            chunks = Counts.of(recent, len(start))
            bids_early |= ((chunks.bids > 0) & (chunks.until[:, None] <= start + 1e-3)).any(axis=0)
        always_bid = bids_early & (first_bid - by_hour.since[0] <= LONGEST_SILENCE)
        since = np.where(bids_early | is_late, first_bid, start)
        since = np.maximum(np.where(always_bid, 0, since), self.created_at)
        return np.asarray(
            np.minimum(since, inf if self.matched_since is None else self.matched_since)
        )
