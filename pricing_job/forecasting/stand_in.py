"""A campaign's bids from before it had its present audience, estimated from the sample.

Workers count a campaign's bids from when it is booked, or its targeting is changed. For the time
before, the sampled requests are matched against it, and stand in for those that were not sampled.
"""

from math import inf

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.campaigns.attributes import HIDDEN, unpack_attributes
from adalloc.core.traffic.curve import hour_of_week
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.core.tuning import PRIOR_COUNT
from pricing_job.forecasting.history import Counts, History
from pricing_job.ratios import ratio


def attributes_since(history: History) -> float:
    """When requests began to have attributes: zero if the oldest has them, and infinite if none."""
    samples = [chunk.impressions for chunk in history.sampled if len(chunk.impressions)]
    times = (s.time[s.attributes.astype(bool)] for s in samples if s.attributes is not None)
    first = min((float(each.min(initial=inf)) for each in times), default=inf)
    return 0.0 if first <= min((each.time.min() for each in samples), default=-inf) else first


def hidden_names(history: History) -> set[bytes]:
    """The attributes whose values the latest request did not leave in the sample."""
    chunks = sorted(history.sampled, key=lambda chunk: chunk.until, reverse=True)
    latest = next((text for each in chunks for text in each.impressions.texts[::-1] if text), b"")
    return {name for name, values in unpack_attributes(latest).items() if values == [HIDDEN]}


def with_stand_ins(history: History, matcher: Matcher, since: Floats, until: Floats) -> History:
    """With each campaign's counts estimated between its `since` and its `until`."""
    hours, count = sorted(history.hours), len(since)
    by_hour = Counts.of(map(history.hours.__getitem__, hours), count)
    numbers = np.flatnonzero(np.maximum(since, by_hour.since[0]) < until)
    if not len(numbers):
        return history
    since, until, found = since[numbers], until[numbers], {}

    def matches(chunk: SampleChunk) -> Floats:
        if id(chunk) not in found:
            bids = matcher.with_rates(chunk.impressions)
            found[id(chunk)] = np.bincount(bids.campaign, minlength=count)[numbers].astype(float)
        return np.asarray(found[id(chunk)])

    hits, sampled = np.zeros((len(hours), len(numbers))), np.zeros((len(hours), 1))
    row_of = {hour: row for row, hour in enumerate(hours)}
    for chunk in history.sampled:
        if chunk.hour in row_of:
            hits[row_of[chunk.hour]] += matches(chunk)
            sampled[row_of[chunk.hour]] += len(chunk.impressions)
    tells = by_hour.until[:, None] > since
    shares = _smooth_shares(hits, sampled, tells, by_hour.requests, hour_of_week(np.array(hours)))
    estimates = hits + np.maximum(by_hour.requests[:, None] - sampled, 0) * shares
    recent = [
        (matches(each), len(each.impressions) * (each.until > since)) for each in history.recent
    ]
    lately = ratio(*np.sum(recent, axis=0)) if recent else np.zeros(len(numbers))

    def recounted(chunk: SampleChunk) -> SampleChunk:
        if history.hours.get(chunk.hour) is chunk:
            estimate = estimates[row_of[chunk.hour]]
        else:
            estimate = matches(chunk) + max(chunk.requests - len(chunk.impressions), 0) * lately
        bids = np.pad(chunk.bids, (0, max(count - len(chunk.bids), 0)))
        is_estimated = (chunk.since < until) & (chunk.until > since)
        bids[numbers] = np.where(is_estimated, estimate, bids[numbers])
        return chunk._replace(bids=bids)

    return history.changed(recounted)


def _smooth_shares(
    hits: Floats, sampled: Floats, tells: Bools, requests: Floats, of_week: Integers
) -> Floats:
    """Each hour's share of requests: a factor for the hour of the day, times one for the weekday.

    An hour's own sample is too small. With 1 hit in 300 now and then, an audience would seem to
    come in bursts, and a daily budget would be spent early in the day.
    """
    hits, sampled = hits * tells, sampled * tells
    shares = np.tile(hits.sum(axis=0) / np.maximum(sampled.sum(axis=0), 1), (len(hits), 1))
    for group in (of_week % 24, of_week // 24):
        same = (group[:, None] == group).astype(np.float64)
        shares *= (same @ hits + PRIOR_COUNT) / (same @ (shares * sampled) + PRIOR_COUNT)
    # Busy hours are sampled no more than quiet ones, so they must weigh more in the total.
    weight = requests[:, None] / np.maximum(sampled, 1)
    total = (weight * hits).sum(axis=0) / np.maximum((weight * shares * sampled).sum(axis=0), 1e-9)
    return np.asarray(np.minimum(shares * total, 1))
