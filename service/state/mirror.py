"""A worker's recent copy of the ledger: campaigns, spend, prices and the traffic curve."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic

import numpy as np

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.logs import log
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.catalog.recovery import bring_days_back
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import DisconnectedError, MigratingError, StoreError, UncheckedError
from adalloc.store.ledger.ledger import Days, Ledger, days_for_scripts
from adalloc.store.ledger.updates import Update, read_update
from adalloc.store.pricing.prices import read_prices
from adalloc.store.pricing.traffic import SharedCurve, read_curve
from adalloc.store.rows import ACCOUNT
from service.state.bids import build_index, with_stored_rates
from service.state.checking import PATIENCE, Checker, Seen
from service.state.separation import Separation
from service.state.showings import Showings
from service.state.spend import Spend

_LONGEST_MIGRATION = 2.0
_CAMPAIGNS_IN_A_STEP = 128  # of a new plan; about a tenth of a millisecond
_CLOCK_STEP = 60.0  # a clock that goes back further has been set, and the days must follow it


class Mirror:
    def __init__(
        self, ledger: Ledger, worker: str, key_of: Callable[[str], int], on_fall: Callable[[], None]
    ) -> None:
        self.ledger = ledger
        self.catalog = Catalog(ledger)
        self.prices = Prices()
        self.updates = [Update() for _ in ledger.shards]
        self.problems: list[str | None] = ["the store has not been read yet"] * len(ledger.shards)
        self.own_charges = [0] * len(ledger.shards)  # since each shard's last update
        self._key_of = key_of
        self._applied_version: int | None = None
        self._curve: SharedCurve | None = None
        self._refreshing = [asyncio.Lock() for _ in ledger.shards]
        self._defining = asyncio.Lock()
        self._refreshes = [0] * len(ledger.shards)
        self._migrating_since: list[float | None] = [None] * len(ledger.shards)
        self.checker = Checker(self.catalog, worker, self._seen_on, on_fall)
        self._laid_at = -inf
        for shard in ledger.shards:
            shard.check = partial(self.refresh, shard)
        self._start_afresh()

    def now(self) -> float:
        """The time, with the table brought up to the present day and hour."""
        now = self.ledger.clock()
        if not self._laid_at - _CLOCK_STEP < now < self.table.next_boundary:
            self._lay_plans(now)
        return now

    def match(self, posted: Integers, attributes: bytes) -> tuple[Integers, Integers]:
        """A request's bids, and the house campaigns that may serve it."""
        if not attributes:
            return posted, self.houses
        matcher, rows = self.table.matcher, self.table.rows
        campaigns = matcher.index, matcher.rates, rows, self.index, self.keys, self.houses
        return with_stored_rates(*campaigns, posted, attributes)

    async def refresh(self, shard: Shard) -> None:
        """Take up all that happened before this call. A failure is noted in `problems`."""
        index, asked_during = shard.index, self._refreshes[shard.index]
        async with self._refreshing[index]:
            if self._refreshes[index] > asked_during:
                return  # another caller's refresh began after this call, and has done the work
            self._refreshes[index] += 1
            try:
                await self._refresh(shard)
            except MigratingError as error:
                # Decisions wait for a short move, each until its deadline.
                since = self._migrating_since[index] = self._migrating_since[index] or monotonic()
                if monotonic() - since > _LONGEST_MIGRATION:
                    self._note(index, str(error))
            except StoreError as error:
                self._note(index, str(error))
            else:
                self._migrating_since[index] = None
                self._note(index, None)

    async def watch(self, shard: Shard) -> None:
        """Notice a failover, or the end of an outage, without waiting for the next refresh."""
        await shard.follow_sentinel()
        with suppress(StoreError):
            if not self.problems[shard.index]:
                epoch = await shard.call("HGET", shard.keys.meta, "epoch", patience=PATIENCE)
                if shard.is_checked and int(epoch or 0) == shard.epoch:
                    return
        await self.refresh(shard)

    async def refresh_before(self, shard: Shard, deadline: float) -> None:
        """Wait at most half the time that is left. The refresh itself goes on."""
        loop = asyncio.get_running_loop()
        refresh = loop.create_task(self.refresh(shard))
        await asyncio.wait([refresh], timeout=(deadline - loop.time()) / 2)

    def shards_up(self) -> list[Shard]:
        return [
            shard
            for shard in self.ledger.shards
            if not self.problems[shard.index] and shard.is_checked
        ]

    async def refresh_all(self) -> None:
        await self.refresh(self.ledger.home)
        await asyncio.gather(*map(self.refresh, self.ledger.shards[1:]))

    async def _refresh(self, shard: Shard) -> None:
        last, seen = self.updates[shard.index], self.spend.seen[shard.index]
        if not self.problems[shard.index]:
            with suppress(UncheckedError, DisconnectedError):
                update = await read_update(self.ledger, shard, last.sequence, PATIENCE)
                is_as_before = shard.is_checked and update.epoch == shard.epoch
                if is_as_before and update.sequence >= max(last.sequence, seen):
                    return await self._take_up(shard, update, recovering=False)
        return await self._recover(shard)

    async def _recover(self, shard: Shard) -> None:
        """At the start, after an outage, or where the shard is not as it was. Charges wait."""
        shard.checked_on = None
        server, epoch = await self.checker.check(shard)
        update = await read_update(self.ledger, shard, 0, PATIENCE)
        if (shard.server, update.epoch) != (server, epoch.number):
            raise UncheckedError(f"{shard} has changed its server again, and is being checked")
        await self._take_up(shard, update, recovering=True)
        accounts = np.frombuffer(update.accounts, ACCOUNT.dtype)
        await bring_days_back(self.ledger, shard, accounts, self.days)
        shard.checked_on, shard.epoch = server, epoch.number

    def _seen_on(self, shard: Shard) -> Seen:
        sequence = max(int(self.spend.seen[shard.index]), self.updates[shard.index].sequence)
        return Seen(sequence, self.entries, self.spend.copies_of(shard.index))

    async def _take_up(self, shard: Shard, update: Update, recovering: bool) -> None:
        last = self.updates[shard.index]
        if shard is self.ledger.home:
            await self._refresh_home(last, update, recovering)
        elif update.catalog_version > self.version:
            try:
                await self.catalog.refresh()
            except StoreError:
                if not self.version:  # with no campaigns at all, there is nothing to serve
                    raise
        async with self._defining:
            await self._define_campaigns(may_forget=recovering and shard is self.ledger.home)
        if recovering:
            self.spend.forget(shard.index)
        self.spend.absorb(shard.index, update.accounts)
        if update.accounts:
            self.spend.learn_rates()
        # Accounts whose campaign is not known yet were passed over, and must be read again.
        sequence = update.sequence if update.catalog_version <= self.version else 0
        self.updates[shard.index] = update._replace(sequence=sequence, accounts=b"")
        await self._apply_plan(shard.index, update.decisions - last.decisions, recovering)

    async def _apply_plan(self, shard: int, new_decisions: int, recovering: bool) -> None:
        own, self.own_charges[shard] = self.own_charges[shard], 0
        self.table.count_requests(self.now(), new_decisions - own)
        # Renewed prices have the plan that is being followed, with the bids counted since.
        solved_version = self.prices.solved_version or self.prices.version
        if not recovering and self._applied_version == solved_version:
            return
        self._applied_version = solved_version
        for first in range(0, max(len(self.table), 1), _CAMPAIGNS_IN_A_STEP):
            await asyncio.sleep(0)
            since = sum(update.decisions for update in self.updates) - self.prices.decisions
            part = slice(first, first + _CAMPAIGNS_IN_A_STEP)
            self.table.apply_plan(self.prices, self.now(), since, part)

    async def _refresh_home(self, last: Update, update: Update, recovering: bool) -> None:
        if recovering or update.catalog_version != self.catalog.version:
            await self.catalog.refresh(from_scratch=recovering)
        if recovering or update.prices_version != last.prices_version:
            self.prices = await read_prices(self.ledger)
        if recovering or update.curve_version != last.curve_version:
            self._curve = await read_curve(self.ledger)
            self._lay_plans(self.ledger.clock())

    def _start_afresh(self) -> None:
        self.version = 0
        self.entries: list[Entry] = []
        self.table = CampaignTable(self._curve and self._curve.at(self.ledger.clock()))
        self.spend = Spend(self.table, len(self.ledger.shards))
        self.keys = np.empty(0, np.int64)
        self.index = build_index(self.keys)
        self.houses = np.empty(0, np.int64)
        self.separation = Separation()
        self.showings = Showings()
        self.deals: defaultdict[str | None, set[int]] = defaultdict(set)  # campaigns by `deal_id`
        self.days: Days = {}
        self._defined_from = self.catalog.generation

    async def _define_campaigns(self, may_forget: bool) -> None:
        """Bring the table in line with the catalog, which a restore may have replaced.

        Campaigns are dropped only with `may_forget`, once their spend has been put back.
        """
        catalog = self.catalog
        if (catalog.version, catalog.generation) == (self.version, self._defined_from):
            return
        if catalog.generation != self._defined_from and not self._is_continued():
            if not may_forget:
                self.ledger.home.checked_on = None
                return
            self._start_afresh()
            self.updates = [update._replace(sequence=0) for update in self.updates]
        known, state = len(self.entries), (catalog.version, catalog.generation)
        added = [catalog.by_number[number] for number in range(known, len(catalog.by_number))]
        fresh = (catalog.by_number[number] for number in catalog.fresh if number < known)
        edited = [entry for entry in fresh if entry is not self.entries[entry.number]]
        changed, now = edited + added, self.now()
        parties = {entry.number: entry.party for entry in changed}
        if not self.table.matcher.has_audiences_of(parties):
            # Indexing long lists of values takes seconds, in which decisions must go on.
            self.table.matcher = await asyncio.to_thread(self.table.matcher.with_parties, parties)
            now = self.now()
        if state == (catalog.version, catalog.generation):
            catalog.fresh.clear()
        self.entries += added
        for entry in changed:
            before, self.entries[entry.number] = self.entries[entry.number].party, entry
            if isinstance(entry.party, Campaign) and isinstance(before, Campaign):
                self.separation.define(entry.number, entry.party)
                self.showings.define(entry.number, entry.party)
                self.deals[before.deal_id].discard(entry.number)
                self.deals[entry.party.deal_id].add(entry.number)
        self.table.define({entry.number: (entry.party, entry.origin) for entry in changed}, now)
        self.table.rows["known"][[entry.number for entry in changed if entry.deleted]] = False
        if added:
            keys = [self._key_of(entry.party.key) for entry in added]
            self.keys = np.append(self.keys, np.array(keys, np.int64))
            self.index = build_index(self.keys)
            if len(self.prices.base_price) > known:
                self._applied_version = None
        self.houses = np.flatnonzero(self.table.rows["house"] & self.table.rows["known"])
        self.version, self._defined_from = state
        self._fit_table(now)

    def _is_continued(self) -> bool:
        """Whether the catalog still has each campaign that the table has, by the same number."""
        by_number = self.catalog.by_number
        return len(by_number) >= len(self.entries) and all(
            by_number[entry.number].party.key == entry.party.key for entry in self.entries
        )

    def _lay_plans(self, now: float) -> None:
        self.table.curve = self._curve.at(now) if self._curve else TrafficCurve.flat()
        self.table.lay_plans(now)
        self._fit_table(now)

    def _fit_table(self, now: float) -> None:
        self._laid_at = now
        self.days = days_for_scripts(self.table.days)
        self.spend.fit_table()

    def _note(self, shard: int, problem: str | None) -> None:
        if problem and problem != self.problems[shard]:
            log.error("no paid ads from this shard", shard=shard, cause=problem)
        elif not problem and self.problems[shard] and self._refreshes[shard] > 1:
            log.info("the store is back", shard=shard)
        self.problems[shard] = problem
