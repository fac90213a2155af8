"""Bids of young campaigns, for impressions from before their time.

An ad server may bid for a campaign only once it runs, so an older impression says nothing of it.
That one gets the campaign's bid from a later *donor*: of the same hour of the day, and with as
nearly the same other bidders as a few tries can find.
"""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers
from adalloc.core.compiled import inlined, kernel
from adalloc.core.hashing import uniform
from pricing_job.forecasting.future import Draws, Past

_TRIES = 16
_COMPARED = 62  # the oldest campaigns, whose bids are compared as the bits of one integer


class Pieces(NamedTuple):
    """Where a draw's bids come from. Its first piece is its own impression. Each further piece is a
    donor, which adds its bids for the campaigns that began after the time `after`."""

    draw: Integers
    source: Integers
    after: Floats


class _Donors(NamedTuple):
    """25 lists in time order, laid end to end so that one binary search serves them all: first all
    impressions, and then those of each hour of the day."""

    keys: Floats  # its time, plus `span` for each list before its own
    positions: Integers
    span: float


def backfill(past: Past, draws: Draws, known_from: Floats, has_periods: Bools) -> Pieces:
    latest, hour = past.sampled_until.max(initial=0), past.hour % 24
    keys = np.concatenate([past.sampled_until, past.sampled_until + (hour + 1) * (latest + 1)])
    order = np.argsort(keys, kind="stable")
    donors = _Donors(keys[order], order % max(len(hour), 1), latest + 1)

    oldest_first = np.flatnonzero(has_periods & (known_from <= latest))
    oldest_first = oldest_first[np.argsort(known_from[oldest_first], kind="stable")]
    compared, bit = oldest_first[:_COMPARED], np.zeros(len(known_from), np.int64)
    bit[compared] = 1 << np.arange(len(compared))
    bidders = _bidders(past.impressions.offsets, past.impressions.campaign, bit)
    return Pieces(
        *_pieces(draws.source, past.sampled_until, hour, bidders, known_from[oldest_first], donors)
    )


@kernel
def _pieces(
    sources: Integers,
    sampled_until: Floats,
    hour: Integers,
    bidders: Integers,
    known_from: Floats,
    donors: _Donors,
) -> tuple[Integers, Integers, Floats]:
    draws, pieces, afters = [0][:0], [0][:0], [0.0][:0]  # empty, and of a type that numba can tell
    for draw, first in enumerate(sources):
        source, after, own_bidders, known_bits = first, -np.inf, 0, 0
        while True:
            draws.append(draw)
            pieces.append(source)
            afters.append(after)
            after = sampled_until[source]
            known = np.searchsorted(known_from, after, side="right")
            if known == len(known_from):
                break
            new_bits = (1 << min(known, _COMPARED)) - 1 - known_bits
            own_bidders = own_bidders | bidders[source] & new_bits
            known_bits = known_bits | new_bits
            low, high = _later_than(donors, known_from[known], hour[first] + 1)
            if low == high:  # that hour has not come round since
                low, high = _later_than(donors, known_from[known], 0)
            fewest = _COMPARED + 1
            for attempt in range(_TRIES):
                donor = donors.positions[low + int(uniform(len(draws), attempt) * (high - low))]
                differences = _count_bits(bidders[donor] & known_bits ^ own_bidders)
                if differences < fewest:
                    source, fewest = donor, differences
            if sampled_until[source] <= after:  # only by the rounding of the keys
                break
    return np.array(draws), np.array(pieces), np.array(afters)


@kernel
def _later_than(donors: _Donors, time: float, of_list: int) -> tuple[int, int]:
    shift = of_list * donors.span
    low = np.searchsorted(donors.keys, shift + time)
    return int(low), int(np.searchsorted(donors.keys, shift + donors.span - 0.5))


@kernel
def _bidders(offsets: Integers, campaign: Indices, bit: Integers) -> Integers:
    bits = np.zeros(len(offsets) - 1, np.int64)
    for impression in range(len(bits)):
        for number in campaign[offsets[impression] : offsets[impression + 1]]:
            bits[impression] |= bit[number] if number < len(bit) else 0
    return bits


@inlined
def _count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits, count = bits & (bits - 1), count + 1
    return count
