"""A request's `values` and `costs`, from JSON text straight to nano-units.

Building a dict of 200 floats costs more than all the rest of a decision, and floats are not exact.
msgspec has already checked the syntax. Anything unusual (an escape in an id, a repeated id, a
negative or very large number) makes the scan give up, and the ordinary route reads the request.
"""

import numpy as np
from numpy.typing import NDArray

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.fields import MAX_ID_LENGTH
from adalloc.core.compiled import inlined, kernel
from adalloc.core.hashing import absorb, mix
from service.options import MAX_BIDS
from service.state.bids import COST, KEY, VALUE, table_size

_QUOTE, _BACKSLASH, _OPEN, _CLOSE, _COLON, _SPACE = b'"\\{}: '
_ZERO, _NINE, _POINT, _PLUS, _MINUS, _LOWER_E, _UPPER_E = b"09.+-eE"
_MAX_DIGITS = 17
_POWERS = 10 ** np.arange(19, dtype=np.int64)
_UNUSUAL = -1


@kernel
def scan_bids(values: bytes, costs: bytes, seed: int, rest: int) -> tuple[Integers, int]:
    """The bids and their fingerprint, which is -1 where the scan gave up."""
    bids, count = _scan_amounts(values, seed)
    priced, priced_count = _scan_amounts(costs, seed)
    if count == _UNUSUAL or priced_count == _UNUSUAL:
        return bids, _UNUSUAL
    return bids[:count], join_costs(bids[:count], priced[:priced_count], rest)


@kernel
def join_costs(bids: Integers, costs: Integers, rest: int) -> int:
    """Fill in the bids' costs from a like matrix. Returns a fingerprint of both and of `rest`.

    It is a sum, so a retry that lists the same bids in another order is the same request.
    """
    mask = table_size(len(bids)) - 1
    row_at = np.full(mask + 1, -1, np.int16)
    for row in range(len(bids)):
        place = _find(bids, row_at, bids[row, KEY])
        if row_at[place] >= 0:
            return _UNUSUAL
        row_at[place] = row
        bids[row, COST] = bids[row, VALUE]
    for cost in range(len(costs)):
        row = row_at[_find(bids, row_at, costs[cost, KEY])]
        if row >= 0:
            bids[row, COST] = costs[cost, VALUE]
    fingerprint = mix(rest)
    for row in range(len(bids)):
        fingerprint += mix(mix(bids[row, KEY] + mix(bids[row, VALUE])) + bids[row, COST])
    return fingerprint & 0x7FFFFFFFFFFFFFFF


@kernel
def hash_id(text: bytes, seed: int) -> int:
    key = seed
    for byte in text:
        key = absorb(key, byte)
    return mix(key)


@kernel
def _scan_amounts(text: bytes, seed: int) -> tuple[Integers, int]:
    rows = np.empty((min(len(text) // 5, MAX_BIDS), 3), np.int64)  # `"":0,` is the shortest entry
    if len(text) == 0 or text[0] != _OPEN:
        return rows, _UNUSUAL
    count, at = 0, 1
    while True:
        while text[at] != _QUOTE and text[at] != _CLOSE:
            at += 1
        if text[at] == _CLOSE:
            return rows, count
        key, at, opened = seed, at + 1, at
        while text[at] != _QUOTE:
            if text[at] == _BACKSLASH:
                return rows, _UNUSUAL
            key, at = absorb(key, text[at]), at + 1
        if at - opened - 1 > MAX_ID_LENGTH or count == len(rows):
            return rows, _UNUSUAL
        at += 1
        while text[at] <= _SPACE or text[at] == _COLON:
            at += 1
        nanos, at = _scan_number(text, at)
        if nanos == _UNUSUAL:
            return rows, _UNUSUAL
        rows[count, KEY], rows[count, VALUE] = mix(key), nanos
        count += 1


@inlined
def _scan_number(text: bytes, at: int) -> tuple[int, int]:
    """Nano-units, rounded half up as `to_nanos` does, and the position after the number."""
    if not _ZERO <= text[at] <= _NINE:
        return _UNUSUAL, at
    digits, exponent = 0, 9
    while _ZERO <= text[at] <= _NINE:
        if digits >= _POWERS[_MAX_DIGITS - 1]:
            return _UNUSUAL, at
        digits, at = 10 * digits + text[at] - _ZERO, at + 1
    if text[at] == _POINT:
        at += 1
        while _ZERO <= text[at] <= _NINE:
            if digits < _POWERS[_MAX_DIGITS - 1]:
                digits, exponent = 10 * digits + text[at] - _ZERO, exponent - 1
            at += 1
    if text[at] == _LOWER_E or text[at] == _UPPER_E:
        sign = -1 if text[at + 1] == _MINUS else 1
        at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
        power = 0
        while _ZERO <= text[at] <= _NINE:
            power, at = min(10 * power + text[at] - _ZERO, 10**9), at + 1
        exponent += sign * power
    if exponent < 0:
        divisor = _POWERS[min(-exponent, _MAX_DIGITS + 1)]
        return (digits + divisor // 2) // divisor, at
    # From ten million units on, a digit that was dropped above could have mattered.
    if exponent >= _MAX_DIGITS or digits >= _POWERS[_MAX_DIGITS - 1 - exponent]:
        return _UNUSUAL, at
    return digits * _POWERS[exponent], at


@inlined
def _find(bids: Integers, row_at: NDArray[np.int16], key: int) -> int:
    place = key & (len(row_at) - 1)
    while row_at[place] >= 0 and bids[row_at[place], KEY] != key:
        place = (place + 1) & (len(row_at) - 1)
    return place
