"""A request's bids, and finding their campaigns.

Bids are a matrix with a row each: the hash of the campaign's id, the value and the cost.
"""

import numpy as np

from adalloc.core.arrays import Floats, Integers, Records
from adalloc.core.compiled import inlined, kernel, variable
from adalloc.core.rules.selection import NOT_TARGETED, cost_of
from adalloc.core.rules.steering import count_bid
from adalloc.core.traffic.postings import Index, has, matching, members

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
def with_stored_rates(
    targeting: Index,
    rates: Integers,
    rows: Records,
    index: Integers,
    keys: Integers,
    houses: Integers,
    posted: Integers,
    attributes: bytes,
) -> tuple[Integers, Integers]:
    """The posted bids and then those of stored rates; and the house campaigns that may serve."""
    targeted = matching(targeting, attributes, variable(0), len(attributes))
    houses = np.array([number for number in houses if has(targeted, number)])
    posted = posted.copy()
    for bid in range(len(posted)):
        number = number_of(index, posted[bid, KEY])
        if number >= 0 and has(targeted, number):
            targeted[number >> 6] ^= 1 << (number & 63)
        elif number >= 0 and posted[bid, VALUE] > 0:
            posted[bid, VALUE] = NOT_TARGETED
    numbers = members(targeted)
    bids, count = np.empty((len(posted) + len(numbers), 3), np.int64), len(posted)
    for bid, (key, value, cost) in enumerate(posted):
        bids[bid, KEY], bids[bid, VALUE], bids[bid, COST] = key, value, cost
    for number in numbers:
        if rates[number, 0] > 0 and rows[number].known:
            bids[count, KEY] = keys[number]
            bids[count, VALUE] = bids[count, COST] = rates[number, 0]
            count += 1
    return bids[:count], houses


@kernel
def resolve(rows: Records, index: Integers, bids: Integers, least: int) -> Integers:
    """The bids of known campaigns, with their numbers for keys, and the budget's own costs."""
    resolved, count = np.empty_like(bids), 0
    for bid in range(len(bids)):
        number = number_of(index, bids[bid, KEY])
        if number >= 0 and bids[bid, VALUE] >= least:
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
def table_size(entries: int) -> int:
    size = 8
    while size < 4 * entries:
        size *= 2
    return size
