"""Moving budget between shards, so that the slices never sum to more than the budget.

A round claims a campaign's accounts, lowers the slices that are too large, and only then raises the
others, by no more than is unassigned. Nothing records a transfer: after a crash midway, the next
round finds the unassigned part by subtraction. A new claim voids the steps of any earlier round.
"""

import asyncio
import secrets
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import msgspec

from adalloc.core.campaigns.slices import grain_of, split_room
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.accounts import Account, to_parts, unpack_accounts
from adalloc.store.ledger.holds import Need

_CAMPAIGNS_IN_A_ROUND = 50

_Accounts = dict[int, list[Account]]  # by campaign, with one for each shard


class _Position(NamedTuple):
    """One of a campaign's two budgets, on one shard."""

    slice: int
    committed: int  # spent and held, without the holds that are only estimates
    estimated: int

    @property
    def claim(self) -> int:
        return max(self.slice, self.committed)


class _Move(NamedTuple):
    budget: int
    before: list[_Position]
    targets: list[int]

    @classmethod
    def plan(
        cls,
        budget: int,
        before: list[_Position],
        whole: bool,
        grain: int,
        wanted: list[int],
        due: list[tuple[int, int]],
    ) -> "_Move":
        """What is left of the budget goes first to what is `due`, and the rest to new ads.

        `due` lists shards and amounts, most urgent first. `whole` says that all shards take part.
        """
        if whole:
            room = budget - sum(position.committed for position in before)
        else:  # a shard is away with an unknown slice, so only the others' own room can move
            room = sum(position.claim - position.committed for position in before)
        if room <= 0:
            return cls(budget, before, [0] * len(before))
        targets = [position.committed for position in before]
        for place, amount in due:
            targets[place] += min(amount, room)
            room -= min(amount, room)
        shares = split_room(room, grain, wanted)
        return cls(budget, before, [t + s for t, s in zip(targets, shares, strict=True)])

    def raised(self, lowered: list[_Position], whole: bool) -> list[int]:
        """The slices to raise to. Spending went on meanwhile, so there may be less to hand out."""
        if whole:
            free = self.budget - sum(position.claim for position in lowered)
        else:
            free = sum(max(b.slice - a.claim, 0) for b, a in zip(self.before, lowered, strict=True))
        slices = []
        for target, position in zip(self.targets, lowered, strict=True):
            grant = max(min(target - position.claim, free), 0)
            slices.append(position.claim + grant if grant else 0)
            free -= grant
        return slices


async def short_campaigns(shards: Sequence[Shard]) -> set[int]:
    """Some of the campaigns whose slices have asked for more."""
    asks = (shard.call("SRANDMEMBER", shard.keys.short, _CAMPAIGNS_IN_A_ROUND) for shard in shards)
    return {int(number) for reply in await asyncio.gather(*asks) for number in reply}


async def rebalance(catalog: Catalog, numbers: Collection[int], shards: Sequence[Shard]) -> None:
    """One round among `shards`, which may be only those that are up."""
    round_, numbers = Round(catalog, shards), list(numbers)
    for first in range(0, len(numbers), _CAMPAIGNS_IN_A_ROUND):
        claimed = await round_.claim(numbers[first : first + _CAMPAIGNS_IN_A_ROUND])
        await round_.raise_others(await round_.lower(claimed))


async def fetch_room(catalog: Catalog, shards: Sequence[Shard], need: Need) -> dict[int, int]:
    """One round in favour of a settlement. Returns what each budget has left, where it saw all."""
    round_ = Round(catalog, shards)
    claimed = await round_.claim(need.amounts)
    await round_.raise_others(await round_.lower(claimed, need))
    return round_.room_in(claimed, need.is_for_event)


class Round:
    def __init__(self, catalog: Catalog, shards: Sequence[Shard], checked: bool = True) -> None:
        """A shard that has lost spend would hand it out again, so a round is refused by one that
        has not been checked since. The check itself passes `checked=False`."""
        self._checked = checked
        self._catalog = catalog
        self._version = catalog.version
        self._entries = dict(catalog.by_number)
        self._shards = shards
        self._whole = len(shards) == len(catalog.ledger.shards)
        self._fence = secrets.randbits(52) + 1  # a double holds it exactly
        self._moves: dict[int, tuple[_Move, _Move]] = {}
        self._days: dict[int, int] = {}

    async def claim(self, numbers: Collection[int]) -> _Accounts:
        moves = [{"number": number} for number in numbers if number in self._entries]
        return await self._step("claim", [moves] * len(self._shards))

    def overdrawn(self, claimed: _Accounts) -> _Accounts:
        """The campaigns whose shards could together spend more than is left of a budget."""

        def is_overdrawn(budget: int, positions: list[_Position]) -> bool:
            committed = sum(position.committed for position in positions)
            return sum(position.claim for position in positions) > max(budget, committed)

        return {
            number: accounts
            for number, accounts in claimed.items()
            if is_overdrawn(self._entries[number].party.budget_nanos, _flight(accounts))
            or is_overdrawn(self._entries[number].party.daily_budget_nanos, _today(accounts))
        }

    def room_in(self, claimed: _Accounts, for_event: bool) -> dict[int, int]:
        """For an event that has happened, the estimates of others do not count."""

        def room(budget: int, positions: list[_Position]) -> int:
            used = sum(each.committed + (0 if for_event else each.estimated) for each in positions)
            return max(budget - used, 0)

        return {
            number: min(
                room(self._entries[number].party.budget_nanos, _flight(accounts)),
                room(self._entries[number].party.daily_budget_nanos, _today(accounts)),
            )
            for number, accounts in claimed.items()
            if self._whole
        }

    async def lower(self, claimed: _Accounts, need: Need | None = None) -> _Accounts:
        for number, accounts in claimed.items():
            campaign = self._entries[number].party
            impressions = sum(account.impressions for account in accounts)
            grain = grain_of(campaign, sum(a.spent for a in accounts) // max(impressions, 1))
            rest = (self._whole, grain, [account.wanted for account in accounts])
            flight, day = _flight(accounts), _day(accounts)
            self._moves[number] = (
                _Move.plan(campaign.budget_nanos, flight, *rest, self._due(number, flight, need)),
                _Move.plan(campaign.daily_budget_nanos, day, *rest, self._due(number, day, need)),
            )
            self._days[number] = accounts[0].day
        targets = {n: (self._moves[n][0].targets, self._moves[n][1].targets) for n in claimed}
        return await self._step("lower", self._by_shard(targets, claimed))

    async def raise_others(self, lowered: _Accounts) -> _Accounts:
        slices = {}
        for number, accounts in lowered.items():
            flight, day = self._moves[number]
            slices[number] = (
                flight.raised(_flight(accounts), self._whole),
                day.raised(_day(accounts), self._whole),
            )
        return await self._step("raise", self._by_shard(slices, lowered))

    def _due(
        self, number: int, positions: list[_Position], need: Need | None
    ) -> list[tuple[int, int]]:
        """Who gets budget before new ads do: the open estimates, and the settlement in `need`.

        A settlement by event goes before the estimates, and any other after them.
        """
        estimates = [(place, position.estimated) for place, position in enumerate(positions)]
        if need is None or need.shard not in self._shards:
            return estimates
        place, amount = self._shards.index(need.shard), need.amounts[number]
        if need.is_for_event:
            _, own = estimates.pop(place)
            return [(place, max(amount, own)), *estimates]
        return [*estimates, (place, amount)]

    def _by_shard(
        self, slices: dict[int, tuple[list[int], list[int]]], accounts: _Accounts
    ) -> list[list[dict[str, Any]]]:
        moves: list[list[dict[str, Any]]] = [[] for _ in self._shards]
        for number, (flight, day) in slices.items():
            # Around midnight the shards may be in different days, whose budgets must not mix.
            same_day = all(account.day == self._days[number] for account in accounts[number])
            for place, own in enumerate(moves):
                today = {"day": self._days[number], "day_slice": to_parts(day[place])}
                own.append(
                    {"number": number, "slice": to_parts(flight[place])}
                    | (today if same_day else {})
                )
        return moves

    async def _step(self, action: str, moves: Sequence[list[dict[str, Any]]]) -> _Accounts:
        """The campaigns for which this round still holds the claim on every shard."""
        ledger, days = self._catalog.ledger, self._catalog.days()
        step = {"action": action, "fence": self._fence, "version": self._version}
        calls = [
            ledger.run(
                shard,
                "slices",
                (),
                [msgspec.msgpack.encode(step | {"moves": own})],
                days,
                replicated=True,
                checked=self._checked,
            )
            for shard, own in zip(self._shards, moves, strict=True)
        ]
        accounts: _Accounts = {}
        for packed in await asyncio.gather(*calls):
            for account in unpack_accounts(packed):
                accounts.setdefault(account.number, []).append(account)
        return {number: own for number, own in accounts.items() if len(own) == len(self._shards)}


def _flight(accounts: list[Account]) -> list[_Position]:
    return [_Position(a.slice, a.spent + a.held - a.estimated, a.estimated) for a in accounts]


def _today(accounts: list[Account]) -> list[_Position]:
    latest = max(account.day for account in accounts)
    return _day([account for account in accounts if account.day == latest])


def _day(accounts: list[Account]) -> list[_Position]:
    return [
        _Position(a.day_slice, a.day_committed - a.day_estimated, a.day_estimated) for a in accounts
    ]
