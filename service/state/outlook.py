"""Where each campaign stands against its plan, and where it is heading."""

from math import inf, nan

import numpy as np

from adalloc.core.arrays import Records
from adalloc.core.compiled import kernel
from adalloc.core.pacing.progress import delivered, lead, progress
from adalloc.core.rules.judge import current_price
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.rules.steering import own_lead, own_progress

_OUTLOOK = np.dtype([(name, np.float64) for name in ("price", "lead", "planned", "expected")])


@kernel
def outlook_of(campaigns: Records, rule: Rule, time: float, traffic_time: float) -> Records:
    """A row for each campaign, with NaN for what is not known.

    Planned and expected amounts are about the flight where that is paced, else about today.
    """
    outlooks = np.empty(len(campaigns), _OUTLOOK)
    now = Opportunity(time, traffic_time, 0, True, 0, 0, 0.0)
    for place, campaign in enumerate(campaigns):
        outlook = outlooks[place]
        outlook.price = current_price(campaign, rule, now)
        outlook.lead = outlook.planned = outlook.expected = nan
        plan = campaign.flight if campaign.flight.plan_end < inf else campaign.day
        if plan.plan_end == inf:
            continue
        if rule.kind == Kind.ADAPTIVE.value:
            outlook.lead, done = own_lead(campaign, now), own_progress(campaign, plan, now)
        else:
            outlook.lead, done = lead(campaign, 0, traffic_time), progress(plan, traffic_time)
        outlook.planned = plan.origin + (plan.goal - plan.origin) * done
        outlook.expected = np.maximum(plan.course.expected, delivered(plan))
    return outlooks
