import numpy as np
import pytest

from adalloc.core.traffic.steps import to_present_level

HOUR = np.arange(3 * 168)
USUAL = 300 * (1.2 + np.sin(HOUR * np.pi / 12)) * np.where(HOUR % 168 < 120, 1, 0.8)


def factors(level, until):
    return to_present_level(np.random.default_rng(0).poisson(USUAL * level)[:until].astype(float))


@pytest.mark.parametrize("size", [10, 2, 1 / 3, 0.1])
@pytest.mark.parametrize("hours_later", [5, 30, 250])
def test_a_step_is_followed_once_it_has_lasted(size, hours_later):
    found = factors(np.where(HOUR < 200, 1, size), 200 + hours_later)
    assert found[:200] == pytest.approx(size, rel=0.15)
    assert (found[200:] == 1).all()


def test_each_stage_of_a_move_is_followed():
    level = np.select([HOUR < 336, HOUR < 360, HOUR < 410], [1, 0.1, 0.5], 1)
    assert factors(level, 440) * level[:440] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("hours", "size", "until"),
    [
        (range(200, 201), 50, 201),
        (range(200, 203), 10, 204),
        (range(200, 206), 10, 207),
        (range(200, 250), 3, 260),
        (range(200, 240), 0, 240),
        (range(120, 168), 0.2, 168),
        ([*range(120, 168), *range(288, 336)], 0.2, 336),
    ],
    ids=["spike", "three hours", "just over", "event", "outage", "first weekend", "weekends"],
)
def test_what_passes_is_no_step(hours, size, until):
    assert (factors(np.where(np.isin(HOUR, hours), size, 1), until) == 1).all()
