"""How often a campaign's ads are clicked, and so what one that pays for clicks can bid.

Where 1% of all ads are clicked, a campaign starts as if it had had 3 clicks in 300 impressions.
After 700 more with 27 clicks, its rate is 3%.
"""

from adalloc.core.arrays import Integers, Records
from adalloc.core.compiled import kernel
from adalloc.core.tuning import FIRST_CLICK_RATE, PRIOR_CLICKS


@kernel
def learn_click_rates(rows: Records, rates: Integers) -> None:
    """`rates` are the matcher's."""
    clicks, clickable = PRIOR_CLICKS, PRIOR_CLICKS / FIRST_CLICK_RATE
    for campaign in rows:
        clicks, clickable = clicks + campaign.clicks, clickable + campaign.clickable
    usual_count = PRIOR_CLICKS * clickable / clicks
    for number, campaign in enumerate(rows):
        if campaign.cpc:
            rate = (campaign.clicks + PRIOR_CLICKS) / (campaign.clickable + usual_count)
            campaign.rate = max(int(campaign.cpc * min(rate, 1.0) + 0.5), 1)
            rates[number] = campaign.rate
