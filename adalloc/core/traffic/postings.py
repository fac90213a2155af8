"""The compiled index of all campaigns' targeting.

Each clause has a bit, and 64 of them make a *word*. A *cell* has the tests that one word's clauses
make of one attribute, a bit each. A *posting* says that some value hits certain bits of a cell. So
a request looks up each of its values, ORs their postings into the cells, and ANDs each cell into
its word. The clauses that are left match.
"""

from math import nan

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from adalloc.core.arrays import Integers, Records
from adalloc.core.campaigns import attributes
from adalloc.core.compiled import inlined, kernel
from adalloc.core.hashing import absorb, mix

EXACT, PREFIX, RANGE = 256, 257, 258  # the kinds of key, which no byte can be taken for

POSTING = np.dtype(
    [
        ("key", np.int64),
        ("bits", np.int64),
        ("cell", np.int32),
        ("next", np.int32),  # with the same slot, or -1
        ("low", np.float64),  # these two are zero but for a range
        ("high", np.float64),
    ]
)
CELL = np.dtype([("word", np.int64), ("wants", np.int64), ("refuses", np.int64)])

# The first posting of each slot, the postings, the cells, each clause's campaign, the clauses in
# use, the campaigns without conditions and those with creatives. The last three are bits.
Index = tuple[Integers, Records, Records, Integers, Integers, Integers, Integers]
# The first clause belongs to no campaign. A request that fails it needs a creative.
NOBODY = -1

_END, _BEFORE_VALUE = attributes.END[0], attributes.BEFORE_VALUE[0]
_ZERO, _NINE, _POINT, _MINUS = b"09.-"


@kernel
def matching(index: Index, text: bytes, start: int, stop: int) -> Integers:
    """A bit for each campaign that targets the attributes packed between `start` and `stop`."""
    _, _, cells, owners, in_use, untargeted, with_creatives = index
    clauses, campaigns = in_use.copy(), untargeted.copy()
    for place, bits in enumerate(passing(index, text, start, stop)):
        clauses[cells[place].word] &= bits
    for clause in members(clauses):
        if owners[clause] != NOBODY:
            campaigns[owners[clause] >> 6] |= 1 << (owners[clause] & 63)
    return campaigns if clauses[0] & 1 else campaigns & with_creatives


@kernel
def passing(index: Index, text: bytes, start: int, stop: int) -> Integers:
    """For each cell, the clauses whose test passes, or which have none there."""
    slots, postings, cells = index[:3]
    hits, at = np.zeros(len(cells), np.int64), start + 1
    while at < stop:
        name = 0
        while text[at] != _BEFORE_VALUE:
            name, at = absorb(name, text[at]), at + 1
        name = absorb(name, _BEFORE_VALUE)
        has_prefixes = _hit(slots, postings, hits, name, PREFIX, 0.0)
        while text[at] == _BEFORE_VALUE:
            key, at, first = name, at + 1, at + 1
            while text[at] < _BEFORE_VALUE:
                key, at = absorb(key, text[at]), at + 1
                if has_prefixes:
                    _hit(slots, postings, hits, key, PREFIX, 0.0)
            _hit(slots, postings, hits, key, EXACT, 0.0)
            _hit(slots, postings, hits, name, RANGE, _number(text, first, at))
        at += 1
    for place, cell in enumerate(cells):
        hits[place] = ~(cell.wants & ~hits[place] | cell.refuses & hits[place])
    return hits


@kernel
def members(bits: Integers) -> Integers:
    """The places of the bits that are set, in order."""
    count = 0
    for left in bits:
        while left:
            left, count = left & left - 1, count + 1
    places, count = np.empty(count, np.int64), 0
    for word, left in enumerate(bits):
        while left:
            places[count], count = 64 * word + trailing_zeros(left), count + 1
            left &= left - 1
    return places


@inlined
def has(bits: Integers, place: int) -> bool:
    return place < 64 * len(bits) and bool(bits[place >> 6] >> (place & 63) & 1)


@kernel
def set_keys(new: Records, text: bytes, offsets: Integers) -> None:
    """Each posting's text lies between two offsets. Its `key` comes with the kind of key in it."""
    for place, posting in enumerate(new):
        key = 0
        for at in range(offsets[place], offsets[place + 1]):
            key = absorb(key, text[at])
        posting.key = mix(absorb(key, posting.key))


@kernel
def add(slots: Integers, postings: Records, count: int, new: Records) -> int:
    """`count` of the postings are in use. Returns how many are then."""
    for posting in new:
        slot = posting.key & (len(slots) - 1)
        place = slots[slot]
        while place >= 0:
            other = postings[place]
            is_alike = other.low == posting.low and other.high == posting.high
            if other.key == posting.key and other.cell == posting.cell and is_alike:
                other.bits |= posting.bits
                break
            place = other.next
        if place < 0:
            postings[count] = posting
            postings[count].next, slots[slot], count = slots[slot], count, count + 1
    return count


@kernel
def keep_only(in_use: Integers, postings: Records, cells: Records) -> None:
    """Forget the tests of all other clauses."""
    for posting in postings:
        posting.bits &= in_use[cells[posting.cell].word]
    for cell in cells:
        cell.wants &= in_use[cell.word]
        cell.refuses &= in_use[cell.word]


@inlined
def _hit(
    slots: Integers, postings: Records, hits: Integers, key: int, kind: int, number: float
) -> bool:
    key, is_found = mix(absorb(key, kind)), False
    place = slots[key & (len(slots) - 1)] if number == number else -1
    while place >= 0:
        posting = postings[place]
        if posting.key == key and posting.low <= number <= posting.high:
            hits[posting.cell] |= posting.bits
            is_found = True
        place = posting.next
    return is_found


@inlined
def _number(text: bytes, start: int, stop: int) -> float:
    """NaN for a value that is no plain decimal number."""
    digits, divisor, count, has_point = 0.0, 1.0, 0, False
    for at in range(start + (text[start] == _MINUS), stop):
        if text[at] == _POINT and not has_point:
            has_point = True
        elif _ZERO <= text[at] <= _NINE:
            digits, count = 10 * digits + (text[at] - _ZERO), count + 1
            divisor *= 10 if has_point else 1
        else:
            return nan
    return (-digits if text[start] == _MINUS else digits) / divisor if count else nan
