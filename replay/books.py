"""A replay's ledger, in memory. It accepts and counts what the service's does in `charge.lua`.

As a worker does, the rules go by copies of the accounts, which may reach them late.
"""

from math import exp
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.tuning import SHOW_RATE_MEMORY
from replay.exposures import Exposures, forget_exposure, is_capped, record_exposure

ACCOUNT = np.dtype(
    [
        *((name, np.int64) for name in ("number", "spent", "held", "day", "day_committed", "wins")),
        *((name, np.float64) for name in ("revenue", "ended", "billed", "faded_at")),
        ("seen_from", np.int64),  # of a copy: the first impression whose rules have it
    ]
)
HOLD = np.dtype(
    [
        *((name, np.int64) for name in ("number", "cost", "day", "user")),
        *((name, np.float64) for name in ("time", "lapses")),
    ]
)


class Queue(NamedTuple):
    items: Records
    ends: Integers  # the first item's place, and the place after the last

    def with_room_for(self, count: int) -> "Queue":
        waiting = self.items[slice(*self.ends)]
        items = np.empty(len(waiting) + count, waiting.dtype)
        items[: len(waiting)] = waiting
        return Queue(items, np.array([0, len(waiting)]))


class Books(NamedTuple):
    accounts: Records
    exposures: Exposures
    holds: Queue  # of ads that are not shown. They lapse in order
    copies: Queue  # of changed accounts, on their way to the rules


@inlined
def accepts(books: Books, party: Record, cost: int, user: int, time: float) -> bool:
    account = books.accounts[party.number]
    return bool(
        cost <= party.flight.budget - account.spent - account.held
        and cost <= party.day.budget - account.day_committed
        and not (party.capped and is_capped(books.exposures, user, party.number, time))
    )


@inlined
def is_braked(account: Record, campaign: Record, rooms: tuple[float, float]) -> bool:
    """Whether spend that the rules have yet to see has used up the room that they allow."""
    unseen = account.spent + account.held - campaign.flight.committed
    return bool(unseen > rooms[0] or account.day_committed - campaign.day.committed > rooms[1])


@inlined
def charge(books: Books, party: Record, cost: int, user: int, time: float, now: float) -> None:
    account = _commit(books, party, cost, user, time)
    account.spent, account.wins = account.spent + cost, account.wins + 1
    _count_outcome(account, 1.0, now)


@inlined
def hold(books: Books, party: Record, cost: int, user: int, time: float, lapses: float) -> None:
    account = _commit(books, party, cost, user, time)
    account.held += cost
    new = books.holds.items[_push(books.holds)]
    new.number, new.cost, new.day = party.number, cost, account.day
    new.user, new.time, new.lapses = user, time, lapses


@inlined
def release_lapsed(books: Books, now: float, seen_from: int) -> None:
    holds, ends = books.holds
    while ends[0] < ends[1] and holds[ends[0]].lapses <= now:
        lapsed, ends[0] = holds[ends[0]], ends[0] + 1
        account = books.accounts[lapsed.number]
        account.held -= lapsed.cost
        account.day_committed -= lapsed.cost * (lapsed.day == account.day)
        forget_exposure(books.exposures, lapsed.user, lapsed.number, lapsed.time)
        _count_outcome(account, 0.0, now)
        send_copy(books, lapsed.number, seen_from)


@inlined
def send_copy(books: Books, number: int, seen_from: int) -> None:
    books.accounts[number].seen_from = seen_from
    books.copies.items[_push(books.copies)] = books.accounts[number]


@inlined
def take_up_copies(books: Books, rows: Records, position: int) -> None:
    copies, ends = books.copies
    while ends[0] < ends[1] and copies[ends[0]].seen_from <= position:
        copy, ends[0] = copies[ends[0]], ends[0] + 1
        row = rows[copy.number]
        row.flight.committed, row.held = copy.spent + copy.held, copy.held
        row.day.committed = copy.day_committed * (copy.day == books.accounts[copy.number].day)
        row.ended, row.billed = copy.ended, copy.billed


@inlined
def _commit(books: Books, party: Record, cost: int, user: int, time: float) -> Record:
    account = books.accounts[party.number]
    account.day_committed += cost
    if party.capped:
        record_exposure(books.exposures, user, party.number, time)
    return account


@kernel
def _count_outcome(account: Record, billed: float, now: float) -> None:
    kept = exp(min(account.faded_at - now, 0.0) / SHOW_RATE_MEMORY)
    account.ended, account.billed = kept * account.ended + 1, kept * account.billed + billed
    account.faded_at = now


@inlined
def _push(queue: Queue) -> int:
    queue.ends[1] += 1
    return int(queue.ends[1] - 1)
