import numpy as np
import pytest

from adalloc.core.durations import DAY, HOUR, WEEK
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.sampling import SampleChunk, draw
from pricing_job.forecasting.history import Counts, History
from pricing_job.forecasting.traffic_forecast import forecast_traffic, request_level
from tests.support.flights import MONDAY
from tests.support.markets import impressions


def chunk(since, until, requests, bids=()):
    return SampleChunk(
        since, until, requests, impressions([{0: 1}]), np.array(bids, float), int(since // HOUR)
    )


def level_of(spans, now):
    counts = Counts.of([chunk(*span) for span in spans], 0)
    return request_level(counts, TrafficCurve.flat(), np.inf, now)[0]


def forecast_from(chunks, flight):
    history, now, campaigns = History(1000), chunks[-1].until, len(chunks[0].bids)
    for each in chunks:
        history.add(each)
    by_hour = history.by_hour(campaigns, now)
    known_from, curve = np.zeros(campaigns), TrafficCurve.flat()
    return forecast_traffic(
        by_hour, history.missed(by_hour), chunks, known_from, curve, False, flight, now
    )


def bids_by_hour(requests, bids):
    """The forecast for one campaign, from counts by the hour since a Monday."""
    hours = [
        chunk(MONDAY + hour * HOUR, MONDAY + (hour + 1) * HOUR, asked, [made])
        for hour, (asked, made) in enumerate(zip(requests, bids, strict=True))
        if asked
    ]
    outlook = forecast_from(hours, WEEK)
    return (HOUR * outlook.requests * outlook.bid_shares[0]).reshape(7, 24), outlook.trust[0]


def test_the_level_adds_up_workers_that_cover_the_same_time():
    assert level_of(
        [(0, 10, 500), (0, 10, 300), (10, 20, 500), (10, 20, 300)], now=20
    ) == pytest.approx(80)


@pytest.mark.parametrize(
    ("spans", "level"),
    [
        ([(58, 59, 60), (0, 60, 60)], 2),  # a worker that has only just started
        ([(60, 60, 60), (0, 60, 60)], 2),
        ([(0, 10, 60), (40, 60, 60)], 4),  # nothing is known of the time between
    ],
)
def test_the_level_rests_on_all_the_time_that_any_span_covers(spans, level):
    assert level_of(spans, now=60) == pytest.approx(level)


def test_a_burst_that_has_ended_is_no_rate():
    assert level_of([(0, 0.01, 10)], now=100) == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(("late_share", "shares"), [(0.5, [0.5, 0.5]), (0.8, [0.8, 0.2])])
def test_shares_follow_a_shift_and_ignore_noise(late_share, shares):
    made = np.random.default_rng(0).binomial(100, np.where(np.arange(80) < 60, 0.5, late_share))
    chunks = [
        chunk(second, second + 1, 100, [bids, 100 - bids]) for second, bids in enumerate(made)
    ]
    assert forecast_from(chunks, flight=100).bid_shares[:, 0] == pytest.approx(shares, abs=0.03)


def test_set_hours_and_working_days_are_learned_from_one_week():
    hour = np.arange(168)
    is_open = (hour % 24 >= 9) & (hour % 24 < 17) & (hour < 5 * 24)
    expected, trust = bids_by_hour([200] * 168, 50 * is_open)
    assert expected.ravel() == pytest.approx(50 * is_open, abs=1)
    assert trust > 0.1


@pytest.mark.parametrize(
    ("hours", "count"), [([60], 6000), (range(50, 80), 0)], ids=["spike", "outage"]
)
def test_a_one_off_is_not_learned(hours, count):
    counts = np.full(168, 100)
    counts[hours] = count
    expected, _ = bids_by_hour(counts, counts)
    assert expected.sum() == pytest.approx(168 * 100, rel=0.02)
    assert expected.min() > 90


def test_a_busy_hour_that_comes_again_is_learned():
    counts = np.full(3 * 168, 100)
    counts[60::168] = 2000
    assert bids_by_hour(counts, counts)[0].ravel()[60] > 1200


def test_bids_in_bursts_are_hardly_counted_on():
    random = np.random.default_rng(0)
    bursts, calm = 200 * (random.random(168) < 0.2), random.poisson(40, 168)
    assert bids_by_hour([200] * 168, bursts)[1] < 0.05
    assert bids_by_hour([200] * 168, calm)[1] > 0.95


@pytest.mark.parametrize(
    ("stops_at", "is_trusted"),
    [([24, 24, 10, 24, 24, 24, 24], True), ([24, 9, 20, 6, 24, 14, 17], False)],
    ids=["once", "often"],
)
def test_bids_that_stop_early_in_the_day_are_doubted_once_that_recurs(stops_at, is_trusted):
    bids = np.where(np.arange(24) < np.array(stops_at)[:, None], 100, 0).ravel()
    trust = bids_by_hour([200] * 168, bids)[1]
    assert trust > 0.8 if is_trusted else trust < 0.25


def test_the_empty_hours_of_thin_traffic_raise_no_doubt():
    assert bids_by_hour([200] * 168, np.random.default_rng(0).poisson(1, 168))[1] > 0.8


def test_a_user_is_sampled_whole_or_not_at_all():
    random = np.random.default_rng(0)
    users = np.repeat(random.integers(1, 2**63, 1000), 3)
    _, visits = np.unique(
        draw(impressions([{}] * 3000, users), 0.2, random).user, return_counts=True
    )
    assert set(visits) == {3}
    assert 160 < len(visits) < 240


def test_history_is_bounded_and_forgets_its_users_after_two_days():
    history, sample = History(1680), impressions([{0: 1}] * 30, users=range(1000, 1030))
    for hour in range(6 * 168):
        since = MONDAY + hour * HOUR
        history.add(chunk(since, since + HOUR, 30, [30])._replace(impressions=sample))
        history.forget_the_old(since + HOUR)
    kept = [each.impressions for each in history.hours.values()]
    assert len(kept) == 4 * 168
    assert sum(map(len, kept)) == 1680
    assert max(each.user.max(initial=0) for each in kept) == 1
    assert history.recent[0].until >= since + HOUR - 2 * DAY
