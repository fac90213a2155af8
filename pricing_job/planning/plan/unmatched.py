"""Campaigns whose targeting matches nothing. As a rule, a name or a value is misspelt."""

import numpy as np

from adalloc.core.campaigns.parties import campaigns_among
from adalloc.core.traffic.vocabulary import unmatched
from pricing_job.forecasting.history import History
from pricing_job.planning.market import Market


def unmatched_campaigns(market: Market, history: History) -> dict[int, str]:
    """Each with the cause. One that has had a bid since its last change is only rare."""
    rows = market.table.rows
    is_suspect = rows["known"] & (rows["end"] > market.now)
    changed_at = np.zeros(len(rows)) if market.targeted_at is None else market.targeted_at
    for chunk in (*history.hours.values(), *history.recent):
        bids = chunk.bids[: len(rows)]
        is_suspect[: len(bids)] &= (bids == 0) | (chunk.since < changed_at[: len(bids)])
    campaigns = campaigns_among(market.parties).items()
    suspects = {n: each for n, each in campaigns if is_suspect[n] and any(each.audience)}
    return unmatched(market.table.matcher, suspects, history.attributes) if suspects else {}
