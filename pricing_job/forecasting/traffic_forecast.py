"""The requests and bids to come, judged from those that came."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.durations import DAY, HOUR, WEEK
from adalloc.core.traffic.curve import HOURS_IN_WEEK, TrafficCurve, hour_of_week
from adalloc.core.traffic.one_offs import long_silences, outages, without_spikes
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.core.tuning import LEAST_HOURLY_SHARE, LEVEL_SHARE_OF_FLIGHT, YOUNG_SHARE
from pricing_job.forecasting.history import Counts
from pricing_job.forecasting.trust import trust_in
from pricing_job.forecasting.weekly import learn_week


class TrafficForecast(NamedTuple):
    requests: Floats  # a second, by hour of the week in UTC
    bid_shares: Floats  # of the requests, by campaign and hour of the week
    evidence: Floats  # how many of a campaign's bids its level rests on
    trust: Floats  # the share of a day's expected bids that a campaign can count on
    is_weekly: bool  # false while the past is too short to tell one hour from another


def forecast_traffic(
    by_hour: Counts,
    missed: Bools,
    window: Sequence[SampleChunk],
    known_from: Floats,
    curve: TrafficCurve,
    curve_is_given: bool,
    flight: float,
    now: float,
) -> TrafficForecast:
    """From the latest chunks, and from the weekly pattern of whatever has been seen for a day."""
    counts, is_outage, of_week = _hourly(by_hour, missed, known_from, now)
    usual = without_spikes(np.where(is_outage[:, None], np.nan, counts))
    week = learn_week(usual, of_week)
    trust = trust_in(counts, week.counts[of_week])[1:]
    is_weekly = bool(week.known[0] and week.counts[:, 0].any())
    if is_weekly and not curve_is_given:
        curve = TrafficCurve(week.counts[:, 0].tolist())
    level, shares, evidence = _lately(window, known_from, curve, flight, now)
    bid_shares = np.repeat(shares[:, None], HOURS_IN_WEEK, axis=1)
    if not is_weekly:
        return TrafficForecast(level * curve.utc_weights, bid_shares, evidence, trust, is_weekly)

    requests, bids = np.split((week.counts * week.level).T, [1])
    mean_share = bids.mean(axis=1, keepdims=True) / requests.mean()
    # Hours with next to no requests get about the campaign's mean share.
    slight = LEAST_HOURLY_SHARE * requests.mean()
    by_pattern = np.maximum(
        (bids + slight * mean_share) / (requests + slight), LEAST_HOURLY_SHARE * mean_share
    )
    known = week.known[1:] & (mean_share[:, 0] > 0)
    bid_shares[known] = by_pattern[known]
    if flight >= DAY:  # a shorter flight is over before the present level can pass
        bid_shares *= np.interp(now - known_from, [0, WEEK], [YOUNG_SHARE, 1])[:, None]
        level = requests.mean() / HOUR
        evidence = np.where(known, week.last_day[1:], evidence)
    return TrafficForecast(level * curve.utc_weights, bid_shares, evidence, trust, is_weekly)


def request_level(
    counts: Counts, curve: TrafficCurve, flight: float, now: float
) -> tuple[float, Floats]:
    """Requests per traffic second, and each span's weight in that. Spans may overlap."""
    since, until = curve.traffic_times(counts.since), curve.traffic_times(counts.until)
    covered_since = np.minimum.accumulate(since[::-1])[::-1]  # by this span, or one that ends later
    newly_covered = until - np.maximum(covered_since, np.append(covered_since[0], until[:-1]))
    recency = np.exp((until - until[-1]) / (LEVEL_SHARE_OF_FLIGHT * flight))
    # Workers send no chunk while no request comes. Ten requests in a second, 100 seconds ago, are
    # a rate of 0.1 and not of 10, so a silence counts once it outlasts two usual chunks.
    silence = max(curve.traffic_time(now) - until[-1] - 2 * np.mean(until - since), 0.0)
    level = max(recency @ counts.requests, 1e-9) / max(recency @ newly_covered + silence, 1e-3)
    return float(level), recency


def _hourly(
    by_hour: Counts, missed: Bools, known_from: Floats, now: float
) -> tuple[Floats, Bools, Integers]:
    """Past hours' requests and then their bids; which were outages; and their hours of the week."""
    past = slice(np.count_nonzero(by_hour.since // HOUR < now // HOUR))
    since, requests = by_hour.since[past], by_hour.requests[past]
    counts = np.column_stack([requests, by_hour.bids[past]])
    # An hour says nothing if a tenth of it is missing, or came before the campaign.
    counts[since[:, None] + 0.1 * HOUR < np.append(0, known_from)] = np.nan
    counts[missed[past], 1:] = np.nan
    counts[~by_hour.are_whole_hours[past] | long_silences(requests)] = np.nan
    return counts, outages(requests), hour_of_week(since // HOUR)


def _lately(
    window: Sequence[SampleChunk],
    known_from: Floats,
    curve: TrafficCurve,
    flight: float,
    now: float,
) -> tuple[float, Floats, Floats]:
    """The level of requests, each campaign's share of them, and the bids that this rests on.

    A share is that of the whole window, moved towards that of its end. Of a change of 20%, half is
    kept if chance explains half of the variance of all campaigns' changes.
    """
    counts = Counts.of(sorted(window, key=lambda chunk: chunk.until), len(known_from))
    level, recency = request_level(counts, curve, flight, now)
    asked = counts.requests[:, None] * (counts.until[:, None] >= known_from)
    bids = counts.bids * (asked > 0)
    share = bids.sum(axis=0) / np.maximum(asked.sum(axis=0), 1)
    evidence = recency @ asked * share
    if (seen := evidence > 0).any():
        change = (recency @ bids)[seen] / evidence[seen] - 1
        chance = (recency**2 @ asked * (share * (1 - share)))[seen] / evidence[seen] ** 2
        # The 0.01 keeps the few largest campaigns from speaking for all.
        signal = max(np.average(change**2 - chance, weights=(chance + 0.01) ** -2), 0.0)
        share[seen] = np.minimum(share[seen] * (1 + change * signal / (signal + chance + 1e-12)), 1)
    return level, share, evidence
