"""A forecast from a log. The present is the log's end, and budgets are what is left then."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Party, advertiser_numbers
from adalloc.core.errors import InputError
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.stream import Stream
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.market import Market
from pricing_job.questions.answering import Answer, answer_in_steps
from replay.sampling import Sampler


def forecast_from_log(
    question: Sequence[Any],
    log: Stream,
    parties: Sequence[Party],
    horizon: Horizon,
    sample_size: int,
    curve: TrafficCurve | None = None,
) -> Answer:
    if not log.timed:
        raise InputError("timestamp: a forecast needs a log that has them, and not all the same")
    advertiser_numbers(parties)  # refuses an unknown one
    now, table, sampler = log.end, CampaignTable(curve), Sampler(sample_size, keeps_attributes=True)
    table.define({n: (each, PlanOrigin(now)) for n, each in enumerate(parties)}, now)
    log.match(parties)
    sampler.study(log, table.curve, table.typical_flight(now))
    has_flags = log.log.read(0, 1).unseen is not None
    for bids in (block.impressions for block in log.blocks()) if has_flags else ():
        table.rows["ended"] += np.bincount(bids.campaign, minlength=len(table))
        table.rows["billed"] += np.bincount(bids.campaign, ~bids.filled("unshown"), len(table))
    table.curve = curve or TrafficCurve.learn(sampler.history.requests_by_hour) or table.curve
    table.lay_plans(now)
    table.learn_rates()
    market = Market(table, parties, np.zeros(len(table)), now, curve is not None)
    return next(filter(None, answer_in_steps(question, market, sampler.history, horizon)))
