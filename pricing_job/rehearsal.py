"""A made-up market that leads the job through every one of its kernels, for `adalloc compile`."""

from datetime import UTC, datetime

import numpy as np

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.inventory_question import InventoryQuestion
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.durations import DAY, HOUR
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.traffic.sampling import SampleChunk
from pricing_job.forecasting.history import History
from pricing_job.job import JobOptions
from pricing_job.planning.market import Market
from pricing_job.questions.answering import answer_in_steps
from pricing_job.warm_up import warm_up

_BEGAN = datetime(2030, 1, 7, tzinfo=UTC).timestamp()
_NOW, _END = _BEGAN + HOUR, "2030-01-07T12:00Z"
_IMPRESSIONS, _USERS = 8000, 200
_BID_NANOS = 2_000_000
_DEALS: list[dict[str, object]] = [
    {"budget": 20, "end": _END},
    {"budget": 20, "end": _END, "advertiser": "acme"},
    {"daily_budget": 40, "frequency_caps": ["3/1h"]},
    {"budget": 10, "end": _END, "guaranteed": True},
    {"budget": 20, "end": _END, "schedule": ["Mon-Sun 00:00-06:00"]},
    {"budget": 20, "end": _END, "targeting": {"section": {"not": "news"}}},
    {"share": 0.05},
    {"priority": 1, "end": "2030-01-07T04:00Z"},  # shuts the others out, so that they fall behind
]
_PROPOSALS = [{"id": "alike", "like": "0", "daily_budget": 1}, {"id": "flat", "cpm": 2}]


def rehearse() -> None:
    options = JobOptions(sample_size=_IMPRESSIONS)
    warm_up(options)
    market, history = _market(), _history()
    start = options.horizon.price(market, history).start
    for question in (_PROPOSALS, InventoryQuestion(["section"], _NOW, _NOW + DAY).entries):
        *_, answer = answer_in_steps(question, market, history, options.horizon, start)
        assert answer is not None
        assert answer["state"] == "done", answer


def _market() -> Market:
    parties: list[Party] = [Campaign.parse({"id": str(n), **deal}) for n, deal in enumerate(_DEALS)]
    parties.append(Advertiser.parse({"id": "acme", "daily_budget": 32}))
    table = CampaignTable()
    table.define({n: (party, PlanOrigin(_BEGAN)) for n, party in enumerate(parties)}, _NOW)
    table.learn_rates()
    return Market(table, parties, np.full(len(parties), _BEGAN), _NOW)


def _history() -> History:
    """Every campaign bids on every request, and all so nearly tie that the LP needs each stage."""
    requests, bidders = np.arange(_IMPRESSIONS), np.arange(len(_DEALS), dtype=np.int32)
    campaign = np.tile(bidders, _IMPRESSIONS)
    value = _BID_NANOS + np.random.default_rng(0).integers(_BID_NANOS // 1000, size=len(campaign))
    sample = Impressions(
        np.arange(_IMPRESSIONS + 1) * len(bidders),
        campaign,
        value,
        value,
        1 + requests % _USERS,
        np.linspace(_BEGAN, _NOW, _IMPRESSIONS, endpoint=False),
        np.zeros_like(requests),
        as_texts([pack_attributes({"section": "sport"})] * _IMPRESSIONS),
    )
    bids = np.full(len(bidders), float(_IMPRESSIONS))
    history = History(_IMPRESSIONS)
    history.add(SampleChunk(_BEGAN, _NOW, _IMPRESSIONS, sample, bids, hour=int(_BEGAN // HOUR)))
    return history
