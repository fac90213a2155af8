"""A forecast from a log. The present is the log's end, and budgets are what is left then."""

from collections.abc import Sequence

import numpy as np

from adalloc.core.campaign import Campaign, advertiser_numbers
from adalloc.core.errors import InputError
from adalloc.core.plan import PlanOrigin
from adalloc.core.sampling import typical_flight
from adalloc.core.stream import Stream
from adalloc.core.table import CampaignTable
from adalloc.core.traffic import TrafficCurve
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.market import Market
from pricing_job.questions.answering import Answer, answer_in_steps
from replay.sampling import Sampler


def forecast_from_log(
    entries: Sequence[object],
    log: Stream,
    campaigns: Sequence[Campaign],
    horizon: Horizon,
    sample_size: int,
    curve: TrafficCurve | None = None,
) -> Answer:
    if not log.timed:
        raise InputError("timestamp: a forecast needs a log that has them")
    advertiser_numbers(campaigns)  # refuses an unknown one
    now, table, sampler = log.end, CampaignTable(curve), Sampler(sample_size)
    table.define({n: (each, PlanOrigin(now)) for n, each in enumerate(campaigns)}, now)
    sampler.study(log, table.curve, typical_flight(table, now))
    table.curve = curve or TrafficCurve.learn(sampler.history.requests_by_hour) or table.curve
    table.lay_plans(now)
    market = Market(table, campaigns, np.zeros(len(table)), now, curve is not None)
    return next(filter(None, answer_in_steps(entries, market, sampler.history, horizon)))
