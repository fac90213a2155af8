"""A replay's ledger, in memory. It accepts and counts what the service's does in `charge.lua`.

As a worker does, the rules go by copies of the accounts, which may reach them late.
"""

from math import exp
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.arrays import Integers, Records
from adalloc.core.compiled import inlined, kernel
from adalloc.core.pacing.progress import Record
from adalloc.core.rules.judge import bill_of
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


class Visit(NamedTuple):
    user: int
    time: float  # for caps
    clock: float
    seen_from: int  # the first impression whose rules will know what this one has cost


@inlined
def accepts(books: Books, rows: Records, bid: Record, rooms: Any, visit: Visit) -> bool:
    """`rooms` are its brakes, as the rules set them. Spend that they have yet to see counts too."""
    campaign, account = rows[bid.number], books.accounts[bid.number]
    if (
        account.spent + account.held - campaign.flight.committed > rooms[0]
        or account.day_committed - campaign.day.committed > rooms[1]
        or not _can_pay(books, campaign, bid.cost, visit)
    ):
        return False
    bill = bill_of(campaign, bid.value, bid.cost)
    return campaign.advertiser < 0 or _can_pay(books, rows[campaign.advertiser], bill, visit)


@inlined
def book(books: Books, rows: Records, bid: Record, visit: Visit, held_for: float) -> None:
    """An ad that is shown is `held_for` no time at all."""
    winner = rows[bid.number]
    books.accounts[bid.number].revenue += 0 if held_for else bid.value
    stakes = (bid.number, bid.cost), (winner.advertiser, bill_of(winner, bid.value, bid.cost))
    for number, cost in stakes:
        if number < 0:
            continue
        account = books.accounts[number]
        account.day_committed += cost
        if rows[number].capped:
            record_exposure(books.exposures, visit.user, number, visit.time)
        if held_for:
            account.held += cost
            hold = books.holds.items[_push(books.holds)]
            hold.number, hold.cost, hold.day = number, cost, account.day
            hold.user, hold.time, hold.lapses = visit.user, visit.time, visit.clock + held_for
        else:
            account.spent, account.wins = account.spent + cost, account.wins + 1
            _count_outcome(account, 1.0, visit.clock)
        _send_copy(books, number, visit.seen_from)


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
        _send_copy(books, lapsed.number, seen_from)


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
def _can_pay(books: Books, party: Record, cost: int, visit: Visit) -> bool:
    account = books.accounts[party.number]
    return bool(
        cost <= party.flight.budget - account.spent - account.held
        and cost <= party.day.budget - account.day_committed
        and not (party.capped and is_capped(books.exposures, visit.user, party.number, visit.time))
    )


@inlined
def _send_copy(books: Books, number: int, seen_from: int) -> None:
    books.accounts[number].seen_from = seen_from
    books.copies.items[_push(books.copies)] = books.accounts[number]


@kernel
def _count_outcome(account: Record, billed: float, now: float) -> None:
    kept = exp(min(account.faded_at - now, 0.0) / SHOW_RATE_MEMORY)
    account.ended, account.billed = kept * account.ended + 1, kept * account.billed + billed
    account.faded_at = now


@inlined
def _push(queue: Queue) -> int:
    queue.ends[1] += 1
    return int(queue.ends[1] - 1)
