"""Loading the job's kernels before there is a real sample."""

from dataclasses import replace

import numpy as np

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.traffic.sampling import SampleChunk
from pricing_job.forecasting.history import History
from pricing_job.job import JobOptions
from pricing_job.planning.market import Market


def warm_up(options: JobOptions) -> None:
    """Price one synthetic campaign, so that compiling is over before there is a real sample."""
    fields = {"daily_budget": 1, "frequency_caps": ["1/1h"], "targeting": {"a": {"not": "b"}}}
    campaign = Campaign.parse({"id": "warm-up", **fields})
    table, one = CampaignTable(), np.ones(1, np.int64)
    table.define({0: (campaign, PlanOrigin(0))}, now=0)
    sample = Impressions(np.arange(2), np.zeros(1, np.int32), one, one, one, np.zeros(1), 0 * one)
    sample = replace(sample, attributes=as_texts([pack_attributes({})]))
    table.matcher.obstacles(sample.texts)
    history, market = History(options.sample_size), Market(table, [campaign], np.zeros(1), now=1.0)
    history.add(SampleChunk(0.0, 1.0, 2, Impressions.join([sample] * 2), np.full(1, 2.0), hour=0))
    options.horizon.price(market, history)
