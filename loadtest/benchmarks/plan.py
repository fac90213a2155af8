"""A whole solve of the job, for 700 campaigns with overlapping flights of 30 days."""

from collections import deque
from dataclasses import replace
from datetime import UTC, datetime
from statistics import median
from time import perf_counter

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.durations import DAY, HOUR
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.curve import HOURS_IN_WEEK
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.sampling import SampleChunk
from loadtest.benchmarks.rig.measuring import Figures, in_own_process, peak_megabytes
from loadtest.benchmarks.solver import checked, warm_seconds
from pricing_job.forecasting.history import History
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.market import Market
from pricing_job.questions.answering import answer_in_steps
from replay.synthetic.hour import CAMPAIGNS, FIRST_HOUR, SyntheticMarket

_FLIGHT = 30 * DAY
_REQUESTS_FOR_A_SAMPLED_ONE = 100
_FLAT_RATES = np.array([2, 3, 5, 8, 12]) * 1_000_000
_WARM_SOLVES = 3


def plan_figures(size: int) -> Figures:
    plain, _ = in_own_process(warm_seconds, size)
    yield "one hour's LP, warm: seconds", plain
    seconds = {}
    for name in ("varied", "flat"):
        measured, question_peak = in_own_process(_measure, size, name == "flat")
        seconds[name], peak, question = measured
        yield f"{name} rates, warm: seconds", seconds[name]
        yield f"{name} rates: peak MB", peak
        yield f"{name} rates: a question over a warm solve", question / seconds[name]
        yield f"{name} rates: peak MB with a question", question_peak
    yield "varied rates over one hour's LP", seconds["varied"] / plain
    yield "flat rates over varied", seconds["flat"] / seconds["varied"]


def _measure(size: int, flat: bool) -> tuple[float, float, float]:
    """A solve's time and peak MB, and a question's time. Each solve follows one more hour."""
    market, history = SyntheticMarket(size), History(size)
    campaigns, table = _campaigns(market, flat), CampaignTable()
    table.define(
        {n: (each, PlanOrigin(FIRST_HOUR)) for n, each in enumerate(campaigns)}, FIRST_HOUR
    )
    week, per_hour = market.hour(0), size // HOURS_IN_WEEK
    if flat:
        value = _FLAT_RATES[week.campaign % len(_FLAT_RATES)]
        week = replace(week, value=value, cost=np.full(len(value), NANOS_PER_UNIT))
    # Copies, which the history can free as the job's would.
    rows = np.arange(per_hour) + per_hour * np.arange(HOURS_IN_WEEK + _WARM_SOLVES)[:, None]
    hours = deque(week.take(each % (per_hour * HOURS_IN_WEEK)) for each in rows)
    del week
    times, start = [], None
    for hour in range(HOURS_IN_WEEK + _WARM_SOLVES):
        now = FIRST_HOUR + (hour + 1) * HOUR
        history.add(_chunk(hours.popleft(), now))
        history.forget_the_old(now)
        if hour + 1 < HOURS_IN_WEEK:
            continue
        table.lay_plans(now)
        flight, (began, ends) = table.rows["flight"], table.lines()["flight"]
        flight["committed"] = flight["budget"] * np.clip((now - began) / (ends - began), 0, 1)
        started = perf_counter()
        today = Market(table, campaigns, np.zeros(CAMPAIGNS), now)
        solution, start = Horizon().price(today, history, start)[1:]
        checked(solution)
        times.append(perf_counter() - started)
        del solution
    peak = peak_megabytes()
    deal: dict[str, object] = {"id": "new", "like": campaigns[0].id, "budget": campaigns[0].budget}
    deal |= {"unit": campaigns[0].unit, "end": campaigns[0].end, "guaranteed": True}
    for _ in range(2):  # the first loads kernels
        started = perf_counter()
        answer = next(filter(None, answer_in_steps([deal], today, history, Horizon(), start)))
    if answer["state"] != "done":
        raise RuntimeError(answer["detail"])
    return median(times[1:]), peak, perf_counter() - started


def _campaigns(market: SyntheticMarket, flat: bool) -> list[Campaign]:
    """Two in three are running. Two in five have a daily budget, and one in three a cap."""
    random = np.random.default_rng(0)
    requests = market.size * _REQUESTS_FOR_A_SAMPLED_ONE * _FLIGHT / (7 * DAY)
    campaigns = []
    for campaign in SyntheticMarket(int(requests)).campaigns(1 / 3, in_impressions=flat):
        start = FIRST_HOUR // DAY * DAY + random.integers(1, 12) * DAY
        flight = {
            "start": datetime.fromtimestamp(start, UTC),
            "end": datetime.fromtimestamp(start + _FLIGHT, UTC),
            "daily_budget": (campaign.budget or 0) / 25 if random.random() < 0.4 else None,
        }
        campaigns.append(campaign.with_changes(flight))
    return campaigns


def _chunk(sample: Impressions, until: float) -> SampleChunk:
    sample = replace(sample, time=np.linspace(until - HOUR, until, len(sample), endpoint=False))
    bids = np.bincount(sample.campaign).astype(np.float64) * (_REQUESTS_FOR_A_SAMPLED_ONE)
    requests = len(sample) * _REQUESTS_FOR_A_SAMPLED_ONE
    return SampleChunk(until - HOUR, until, requests, sample, bids, int(until // HOUR) - 1)
