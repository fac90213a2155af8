"""Ending holds: settling, cancelling and lapsing, and an ad's own notices."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import msgspec

from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.accounts import from_parts, to_parts
from adalloc.store.ledger.ledger import Days, Ledger
from adalloc.store.rows import AdTerms, Hold, HoldState

Action = Literal["settle", "cancel", "lapse", "impression", "click"]
Notice = Literal[
    "settled", "cancelled", "lapsed", "late", "repeat", "conflict", "unknown", "clicked"
]

_LAPSES_AT_ONCE = 100


class Order(NamedTuple):
    hold: str
    action: Action
    cost: int | None = None  # None: as held
    value: int | None = None
    room: Mapping[int, int] | None = None  # by account: what all shards together have left
    # A notice brings these for a hold that has none of its own.
    creative: str | None = None
    cpc: int | None = None


class Need(NamedTuple):
    """What a settlement that waits would pay beyond its hold."""

    shard: Shard
    amounts: dict[int, int]  # by account
    is_for_event: bool


class Ending(NamedTuple):
    notice: Notice | Literal["short"]  # what this order did
    state: str = ""  # how the hold ended: settled, cancelled or lapsed
    number: int = -1
    charged: int = 0
    unbilled: int = 0
    need: Need | None = None  # where it is short
    added: tuple[int, ...] = ()  # by this order: to spent, revenue, impressions and clicks


def unpack_hold(packed: bytes) -> Hold:
    fields = msgspec.msgpack.decode(packed)
    if isinstance(fields, dict):  # format 1 named the fields
        state = fields.get("state") and HoldState[fields["state"].upper()]
        known = {name: fields[name] for name in Hold._fields if name in fields}
        return Hold(**known)._replace(state=state)
    hold = Hold(*fields)
    return hold if isinstance(hold.terms, bool) else hold._replace(terms=AdTerms(*hold.terms))


async def end_holds(
    ledger: Ledger, shard: Shard, orders: Sequence[Order], days: Days
) -> tuple[list[Ending], bytes]:
    """Each order's result, and the accounts that changed."""
    keys, fields = [], []
    for order, user in zip(orders, await _users(shard, orders), strict=True):
        keys += [shard.keys.ended_hold(order.hold), *([shard.keys.user(user)] if user else [])]
        amounts = {"cost": order.cost, "value": order.value, "cpc": order.cpc}
        given = {name: to_parts(nanos) for name, nanos in amounts.items() if nanos is not None}
        fields.append(
            {
                "id": order.hold,
                "action": order.action,
                "room": {number: to_parts(left) for number, left in (order.room or {}).items()},
                "creative": order.creative is not None and order.creative,
                "has_user": bool(user),
                **given,
            }
        )
    arguments = [msgspec.msgpack.encode(fields)]
    outcomes, accounts = await ledger.run(
        shard, "end_holds", keys, arguments, days, replicated=True, checked=True
    )
    return [_ending(shard, notice.decode(), *rest) for notice, *rest in outcomes], accounts


async def lapse_due_holds(ledger: Ledger, shard: Shard, days: Days) -> tuple[list[Ending], bytes]:
    limit = ("LIMIT", 0, _LAPSES_AT_ONCE)
    due = await shard.call("ZRANGEBYSCORE", shard.keys.lapses, "-inf", ledger.clock(), *limit)
    if not due:
        return [], b""
    return await end_holds(ledger, shard, [Order(hold.decode(), "lapse") for hold in due], days)


async def _users(shard: Shard, orders: Sequence[Order]) -> list[int]:
    """A script must be told all its keys, so each hold's user is looked up first."""
    ids = [order.hold for order in orders]
    # Open ones first: a hold that ends between the two reads is then found by the second.
    still_open, ended = await shard.pipeline(
        [("HMGET", shard.keys.holds, *ids), ("MGET", *map(shard.keys.ended_hold, ids))]
    )
    holds = (first or second for first, second in zip(still_open, ended, strict=True))
    return [int(unpack_hold(hold).user or "0", 16) if hold else 0 for hold in holds]


def _ending(
    shard: Shard,
    notice: Notice | Literal["short"],
    packed: bytes,
    needs: list[list[int]],
    counts: list[int],
) -> Ending:
    if not packed:
        return Ending(notice)
    hold = unpack_hold(packed)
    charged = hold.charged or (hold.cost if hold.state == HoldState.SETTLED else (0, 0))
    state = HoldState(hold.state).name.lower() if hold.state else ""
    paid, unbilled = from_parts([*charged, *hold.unbilled])
    amounts = {number: from_parts(parts)[0] for number, *parts in needs}
    need = Need(shard, amounts, hold.is_estimate) if amounts else None
    return Ending(
        notice, state, hold.number, paid, unbilled, need, (*from_parts(counts[:4]), *counts[4:])
    )
