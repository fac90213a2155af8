import numpy as np
import pytest

from adalloc.core.traffic.curve import TrafficCurve
from adalloc.files.traffic import read_traffic_shares
from tests.support.markets import SHARED, needs_shared
from tests.support.service import at

MONDAY = at("2026-03-02T00:00Z")
FIRST_HOUR = int(MONDAY // 3600)


def test_a_busy_hour_lasts_longer_at_its_local_time():
    shares = [1.0] * 168
    shares[9] = 3.0
    curve = TrafficCurve.in_timezone(shares, "Asia/Kolkata", MONDAY)
    moments = at("2026-03-02T08:00+05:30") + 3600 * np.arange(4)
    lengths = np.diff(curve.traffic_times(moments))
    assert lengths / lengths[0] == pytest.approx([1, 3, 1])
    assert [curve.traffic_time(moment) for moment in moments] == pytest.approx(
        curve.traffic_times(moments), abs=1e-3
    )


def test_nothing_is_learned_from_less_than_a_day():
    assert TrafficCurve.learn({FIRST_HOUR + hour: 100 for hour in range(20)}) is None


def test_one_day_teaches_every_day():
    curve = TrafficCurve.learn(
        {FIRST_HOUR + hour: 300 if hour % 24 == 20 else 100 for hour in range(-1, 25)}
    )
    assert curve.weights[5 * 24 + 20] / curve.weights[5 * 24 + 3] == pytest.approx(3)


@needs_shared
def test_a_real_week_is_learned_from_noisy_counts():
    true = TrafficCurve(read_traffic_shares(SHARED / "traffic-week.csv"))
    counts = np.random.default_rng(0).poisson(2000 * np.tile(true.weights, 4))
    learned = TrafficCurve.learn(dict(enumerate(counts.tolist(), FIRST_HOUR)))
    moments = MONDAY + 3600 * np.arange(169)
    progress_error = (learned.traffic_times(moments) - true.traffic_times(moments)) / (168 * 3600)
    assert np.abs(progress_error).max() < 0.01
