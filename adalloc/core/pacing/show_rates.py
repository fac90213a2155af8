"""How much of what a campaign wins is then billed.

At a show rate of 0.25, it needs four decisions for each impression of its goal, and an open hold
counts as a quarter of one. Budgets still reserve the whole of each hold.
"""

from adalloc.core.arrays import Records
from adalloc.core.compiled import kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.tuning import LEAST_SHOW_RATE, PRIOR_COUNT, PRIOR_COUNT_BY_EVENT


@kernel
def learn_all(rows: Records) -> float:
    """Returns the rate of all campaigns together."""
    ended = billed = 1.0
    for campaign in rows:
        if campaign.known and not campaign.by_event:
            ended, billed = ended + campaign.ended, billed + campaign.billed
    usual = min(billed / ended, 1.0)
    for campaign in rows:
        learn(campaign, usual)
    return usual


@kernel
def learn(campaign: Record, usual: float) -> None:
    """Call when its account has changed."""
    prior = PRIOR_COUNT_BY_EVENT if campaign.by_event else PRIOR_COUNT
    rate = (campaign.billed + prior * usual) / (campaign.ended + prior)
    campaign.show_rate = min(max(rate, LEAST_SHOW_RATE), 1.0)
    campaign.flight.unshown = int((1 - campaign.show_rate) * campaign.held)
    campaign.day.unshown = min(campaign.flight.unshown, campaign.day.committed)
