"""The primal side of the certificate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_job.lp.allocation import Allocation
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import NO_PARTITION, Bids
from tests.support.markets import impressions, random_rows

CAMPAIGNS = 4


def test_what_scaling_frees_among_tied_bids_is_sold_again():
    bids, cover = Bids.of(impressions([{0: 1, 1: 1}] * 100)), Cover.plain(2)
    limits = np.array([40e9, 60e9])
    feasible = Allocation(bids, np.full(200, 0.5)).within(cover, limits)
    assert feasible.totals(2).revenue == pytest.approx(90e9)
    assert feasible.filled(cover, limits).totals(2).usage == pytest.approx(limits)


@given(seed=st.integers(0, 10**6))
def test_filling_passes_no_limit_and_leaves_no_bid_that_fits(seed):
    random = np.random.default_rng(seed)
    bids = Bids.of(impressions(random_rows(random, 30, CAMPAIGNS, "random")))
    bids = bids._replace(
        weight=random.uniform(0.5, 2, 30),
        partition=random.choice([NO_PARTITION, CAMPAIGNS], len(bids.value)).astype(np.int32),
    )
    an_advertiser = Cover(np.array([[0.5, 2, 0, 0]]))
    cover = Cover.plain(CAMPAIGNS).above(an_advertiser).beside(Cover.plain(1))
    limits = random.uniform(0, 20, cover.rows) * [*[1e9] * (CAMPAIGNS + 1), 1]
    start = Allocation(bids, random.random(len(bids.value)) ** 4).within(cover, limits)

    filled = start.filled(cover, limits)
    _, usage, sold = filled.totals(cover.cells)
    assert (filled.shares >= start.shares).all()
    assert (sold <= 1 + 1e-9).all()
    assert (cover.by_row(usage) <= limits * (1 + 1e-9)).all()
    is_full = cover.highest_by_cell(cover.by_row(usage) / limits) > 1 - 1e-6
    is_stopped = (sold[bids.owner] > 1 - 1e-6) | is_full[bids.cell] & (bids.cost > 0)
    is_stopped |= (bids.partition != NO_PARTITION) & is_full[CAMPAIGNS]
    assert is_stopped[bids.value > 0].all()
