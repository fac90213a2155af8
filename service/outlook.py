"""Where each campaign stands against its plan, and where it is heading."""

from math import inf, nan

import numpy as np

from adalloc.core.arrays import Floats, Records
from adalloc.core.compiled import kernel
from adalloc.core.kernels import current_price
from adalloc.core.pacing import lead, progress, remaining, time_left
from adalloc.core.rules import Rule

PRICE, LEAD, PLANNED, EXPECTED = 0, 1, 2, 3


@kernel
def outlook_of(campaigns: Records, delivery_rates: Floats, rule: Rule, now: float) -> Floats:
    """A row for each campaign, with NaN for what is not known.

    Planned and expected amounts are about the flight where that is paced, else about today.
    """
    outlook = np.full((len(campaigns), 4), nan)
    for place, campaign in enumerate(campaigns):
        outlook[place, PRICE] = current_price(campaign, rule, now)
        plan = campaign.flight if campaign.flight.plan_end < inf else campaign.day
        if plan.plan_end < inf:
            outlook[place, LEAD] = lead(campaign, 0, now)
            outlook[place, PLANNED] = plan.origin + (plan.budget - plan.origin) * progress(
                plan, now
            )
            to_come = delivery_rates[place] * time_left(plan, now)
            outlook[place, EXPECTED] = plan.committed + np.minimum(to_come, max(remaining(plan), 0))
    return outlook
