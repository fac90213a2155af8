"""A made-up market that leads the job through its kernels, so that they are compiled and loaded."""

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
    {"daily_budget": 1, "targeting": {"section": "nothing has it"}},
    {"share": 0.05},
    {"priority": 1, "end": "2030-01-07T04:00Z"},  # shuts the others out, so that they fall behind
]
_PROPOSALS = [{"id": "alike", "like": "0", "daily_budget": 1}, {"id": "flat", "cpm": 2}]


def warm_up(options: JobOptions) -> None:
    """Price a few impressions, so that compiling is over before there is a real sample."""
    options.horizon.price(_market(), _history(_USERS))


def rehearse() -> None:
    """Every kernel, for `adalloc compile`."""
    options, market, history = JobOptions(), _market(), _history(_IMPRESSIONS)
    start = options.horizon.price(market, history).start
    inventory = InventoryQuestion(["section"], _NOW, _NOW + DAY, "section: sport")
    for question in (_PROPOSALS, inventory.entries):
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


def _history(size: int) -> History:
    """Every campaign bids on every request, and all so nearly tie that the LP needs each stage."""
    requests, bidders = np.arange(size), np.arange(len(_DEALS), dtype=np.int32)
    campaign = np.tile(bidders, size)
    value = _BID_NANOS + np.random.default_rng(0).integers(_BID_NANOS // 1000, size=len(campaign))
    sample = Impressions(
        np.arange(size + 1) * len(bidders),
        campaign,
        value,
        value,
        1 + requests % _USERS,
        np.linspace(_BEGAN, _NOW, size, endpoint=False),
        np.zeros_like(requests),
        as_texts([pack_attributes({"section": "sport"})] * size),
    )
    bids = np.full(len(bidders), float(size))
    history = History(size)
    history.add(SampleChunk(_BEGAN, _NOW, size, sample, bids, hour=int(_BEGAN // HOUR)))
    return history
