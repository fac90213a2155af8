"""What a forecast cannot know, and says so."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaincinv

from adalloc.core.arrays import Bools, Floats
from adalloc.core.campaigns.parties import binding_caps, campaigns_among
from adalloc.core.durations import DAY, HOUR, WEEK
from adalloc.core.traffic.supply import Supply
from adalloc.core.verdict import Verdict
from pricing_job.forecasting.history import History
from pricing_job.forecasting.stand_in import hidden_names
from pricing_job.planning.future.periods import FURTHEST
from pricing_job.planning.market import Market
from pricing_job.planning.plan.unmatched import unmatched_campaigns
from pricing_job.planning.posing import Posed

_THIN_BELOW = 400  # sampled bids. From here on, 19 estimates in 20 are within a tenth


class Doubts:
    def __init__(
        self, market: Market, history: History, posed: Posed, matched: Floats, asked: list[int]
    ) -> None:
        self._market, self._history, self._posed, self._matched = market, history, posed, matched
        self._campaigns = campaigns_among(market.parties)
        self._sampled, self._hits = 0, np.zeros(len(matched))
        self._meets = {number: np.zeros(len(matched), np.bool_) for number in asked}
        for chunk in history.sampled:
            bids = market.table.matcher.with_rates(chunk.impressions)
            self._hits += np.bincount(bids.campaign, minlength=len(matched))[: len(matched)]
            self._sampled += len(bids)
            owner = np.repeat(np.arange(len(bids)), bids.bid_counts)
            for number, meets in self._meets.items():
                others = bids.campaign[np.isin(owner, owner[bids.campaign == number])]
                meets[others[others < len(meets)]] = True

    def meets(self, number: int) -> Bools:
        """The campaigns that have bid beside it on a real request.

        The sampled future lends a young campaign's bids to older requests, so others meet it there.
        """
        return self._meets[number]

    def matched_range(self, number: int) -> tuple[float, float] | None:
        """Where few sampled requests match a stored rate: what holds 19 times in 20."""
        hits, (value, cost) = self._hits[number], self._market.table.matcher.rates[number]
        if hits >= _THIN_BELOW or not value or why_it_sits_out(self._market, number):
            return None
        edges = self._posed.foresight.periods.edges[number]
        [requests] = Supply(self._posed.foresight.traffic.requests[None]).between(
            edges[:1], edges[-1:]
        )
        per_hit = self._matched[number] / hits if hits else requests * cost / self._sampled
        # The count to come is as much a matter of chance as the sample's, so the two errors add.
        events = hits / (1 + cost / max(per_hit, 1e-9))
        low, high = gammaincinv([max(events, 1e-9), events + 1], [0.025, 0.975]) * (per_hit + cost)
        return float(low), float(high)

    def warnings(self) -> Iterator[str]:
        market = self._market
        causes, hidden = unmatched_campaigns(market, self._history), hidden_names(self._history)
        for number in self._meets:
            campaign, hits = self._campaigns[number], self._hits[number]
            if why := why_it_sits_out(market, number):
                yield f"{campaign.id!r} {why}"
            elif number in causes:
                yield f"{campaign.id!r} matches nothing: {causes[number]}"
            elif names := sorted(hidden & market.table.matcher.names_of(number)):
                yield (
                    f"{campaign.id!r} targets {names[0].decode()!r}, whose values are not kept. "
                    "Only the bids that it has had since it was booked can be counted on"
                )
            elif not (self._matched[number] or (campaign.is_free and hits)):
                yield f"the sample has no bid that {campaign.id!r} could win with"
            if self.matched_range(number):
                yield (
                    f"the history is thin for {campaign.id!r}: only {hits:.0f} of "
                    f"{self._sampled:,} sampled requests match it, so `matched` comes with a range"
                )


def why_it_sits_out(market: Market, number: int) -> str | None:
    """In words that follow its name."""
    row = market.table.rows[number]
    causes = {
        "is a house campaign, and those are not forecast": row["house"],
        "is paused": row["paused"],
        "has an advertiser that is paused": row["halt"] == Verdict.ADVERTISER_PAUSED,
        "has ended": row["end"] <= market.now,
        "has no budget left": not market.can_still_win[number],
        f"starts in over {FURTHEST // DAY} days, which is further than a forecast looks": (
            row["start"] >= market.now + FURTHEST
        ),
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def blind_spots(market: Market) -> Iterator[str]:
    """What the LP does not model, wherever a campaign in play has it."""
    running = [
        each for n, each in campaigns_among(market.parties).items() if market.can_still_win[n]
    ]
    caps = binding_caps(market.parties)
    limited = [
        c for c in running if c.budget is not None or c.daily_budget is not None or c.advertiser
    ]
    spots = {
        "weights, which decide between equal bids": [c for c in running if c.weight],
        "that `asap` takes its impressions first, and not evenly": [
            c for c in limited if c.pacing == "asap"
        ],
        "that a sponsorship runs at its share until its budget is gone": [
            c for c in limited if c.share
        ],
        "which users will come back, and so what a cap of a day or more lets through": [
            each
            for number, each in campaigns_among(market.parties).items()
            if market.can_still_win[number]
            and any(cap.window_seconds >= DAY for cap in caps[number])
        ],
    }
    for spot, campaigns in spots.items():
        if campaigns:
            others = f" and {len(campaigns) - 1} more" * (len(campaigns) > 1)
            yield f"the forecast does not know {spot}: see {campaigns[0].id!r}{others}"


def short_history(hours: float, seconds_ahead: float) -> list[str]:
    if hours * HOUR >= min(seconds_ahead, WEEK - HOUR):
        return []
    return [
        f"too little history to be sure: {hours:.3g} hours, which cannot show how traffic "
        "changes over a week"
    ]
