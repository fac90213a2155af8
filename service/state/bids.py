"""A request's bids, and finding their campaigns.

Bids are a matrix with a row each: the hash of the campaign's id, the value and the cost.
"""

import numpy as np

from adalloc.core.arrays import Floats, Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.pacing.progress import Record
from adalloc.core.rules.steering import count_bid

KEY, VALUE, COST = 0, 1, 2

_INDEX_KEY, _INDEX_NUMBER = 0, 1


@kernel
def build_index(keys: Integers) -> Integers:
    """An open-addressing table of (key, campaign number)."""
    index = np.full((table_size(len(keys)), 2), -1, np.int64)
    for number, key in enumerate(keys):
        place = key & (len(index) - 1)
        while index[place, _INDEX_NUMBER] >= 0:
            place = (place + 1) & (len(index) - 1)
        index[place, _INDEX_KEY], index[place, _INDEX_NUMBER] = key, number
    return index


@inlined
def number_of(index: Integers, key: int) -> int:
    """The campaign's number, or -1."""
    place = key & (len(index) - 1)
    while index[place, _INDEX_KEY] != key and index[place, _INDEX_NUMBER] >= 0:
        place = (place + 1) & (len(index) - 1)
    number: int = index[place, _INDEX_NUMBER]
    return number


@kernel
def resolve(rows: Records, index: Integers, bids: Integers) -> Integers:
    """The bids of known campaigns, with their numbers for keys, and the budget's own costs."""
    resolved, count = np.empty_like(bids), 0
    for bid in range(len(bids)):
        number = number_of(index, bids[bid, KEY])
        if number >= 0 and bids[bid, VALUE] > 0:
            resolved[count, KEY], resolved[count, VALUE] = number, bids[bid, VALUE]
            resolved[count, COST] = cost_of(rows[number], bids[bid, COST])
            count += 1
    return resolved[:count]


@kernel
def count_bids(rows: Records, index: Integers, bids: Integers, now: float, counts: Floats) -> None:
    for bid in range(len(bids)):
        number = number_of(index, bids[bid, KEY])
        if number >= 0 and bids[bid, VALUE] > 0:
            counts[number] += 1
            campaign = rows[number]
            count_bid(campaign, now, bids[bid, VALUE], cost_of(campaign, bids[bid, COST]))


@inlined
def cost_of(campaign: Record, cost: int) -> int:
    return NANOS_PER_UNIT if campaign.counts_impressions else cost


@inlined
def table_size(entries: int) -> int:
    size = 8
    while size < 4 * entries:
        size *= 2
    return size
