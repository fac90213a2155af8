"""One run of the pricing job: read the sample and the budgets, solve, check, publish."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.sampling import DEFAULT_SAMPLE_SIZE
from adalloc.logs import log
from adalloc.store.catalog.catalog import Catalog
from adalloc.store.catalog.entry import Entry
from adalloc.store.catalog.table import bring_up_to_date
from adalloc.store.errors import StoreError
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.ledger.updates import count_decisions
from adalloc.store.pricing.forecasts import begin_question, failure, waiting_questions, write_answer
from adalloc.store.pricing.prices import Lease, read_prices
from adalloc.store.pricing.traffic import SharedCurve, read_curve, write_curve
from pricing_job.basis import Basis
from pricing_job.forecasting.history import History
from pricing_job.lp.solution import Solution
from pricing_job.pauses import in_background
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market
from pricing_job.planning.plan.unmatched import unmatched_campaigns
from pricing_job.questions.answering import answer_in_steps
from pricing_job.stored_history import StoredHistory

Result = Literal["published", "renewed", "busy", "no_sample", "failed_check"]


@dataclass(frozen=True)
class JobOptions:
    horizon: Horizon = field(default_factory=Horizon)
    sample_size: int = DEFAULT_SAMPLE_SIZE


class Run(NamedTuple):
    outcome: Result
    prices: Prices | None = None
    solution: Solution | None = None


class PricingJob:
    def __init__(self, ledger: Ledger, options: JobOptions) -> None:
        self.ledger = ledger
        self.catalog = Catalog(ledger)
        self._options = options
        self._stored: StoredHistory | None = None
        self._own_version = 0
        self._start: Start | None = None
        self._basis: Basis | None = None
        self._matcher = Matcher()  # kept, since indexing a large catalog takes seconds
        self._matched_keys: list[str] = []

    async def run(self, may_renew: bool = False) -> Run:
        """Unless the outcome is `published`, the last good prices stay.

        With `may_renew`, they are published again without a solve if nothing has moved since.
        """
        async with _leased(Lease(self.ledger)) as lease:
            return await self._solve_and_publish(lease, may_renew) if lease else Run("busy")

    async def answer_question(self, between_solves: Callable[[], Awaitable[None]]) -> bool:
        """The one that has waited longest. False if none is waiting."""
        for id in await waiting_questions(self.ledger):
            async with _leased(Lease(self.ledger, question=id)) as lease:
                if lease and (entries := await begin_question(self.ledger, id)) is not None:
                    await write_answer(self.ledger, id, await self._answer(entries, between_solves))
                    return True
        return False

    async def _answer(
        self, entries: list[Any], between_solves: Callable[[], Awaitable[None]]
    ) -> Mapping[str, object]:
        last = await read_prices(self.ledger)
        history = (await self._read_history(last)).history.changed(lambda chunk: chunk)
        market = await self._market(last, history)
        steps = answer_in_steps(entries, market, history, self._options.horizon, self._start)
        try:
            while (answer := await in_background(next, steps)) is None:
                await between_solves()
        except Exception:
            log.exception("a forecast failed")
            return failure("the pricing job could not work this out; its log says why")
        return dict(answer)

    async def _read_history(self, last: Prices) -> StoredHistory:
        if self._stored is None or last.version != self._own_version:  # another copy has run since
            self._stored = await StoredHistory.load(self.ledger, self._options.sample_size)
            self._own_version, self._start, self._basis = last.version, None, None
        await self._stored.update()
        return self._stored

    async def _solve_and_publish(self, lease: Lease, may_renew: bool) -> Run:
        last = await read_prices(self.ledger)
        stored = await self._read_history(last)
        await stored.save()
        if not (history := stored.history).hours:
            return Run("no_sample")
        # Read after the sample, so that it knows every campaign there and spend is at its newest.
        market = await self._market(last, history)
        basis = Basis.of(market, self.catalog.version, history)
        if may_renew and self._basis and not basis.has_moved_since(self._basis):
            renewed = await self._publish(lease, last, last.version + 1)
            return Run("renewed", renewed) if renewed else Run("busy")
        decisions = await count_decisions(self.ledger)
        prices, solution, start = await in_background(
            self._options.horizon.price, market, history, self._start
        )
        if not solution.can_be_served:
            self._start = self._basis = None
            return Run("failed_check", None, solution)
        unmatched = await in_background(unmatched_campaigns, market, history)
        version = last.version + 1
        prices = replace(prices, solved_version=version, decisions=decisions, unmatched=unmatched)
        if not (published := await self._publish(lease, prices, version)):
            return Run("busy")
        self._start, self._basis = start, basis
        return Run("published", published, solution)

    async def _publish(self, lease: Lease, prices: Prices, version: int) -> Prices | None:
        prices = replace(prices, version=version, published_at=self.ledger.clock())
        if not await lease.publish(prices):
            return None
        self._own_version = version
        return prices

    async def _market(self, last: Prices, history: History) -> Market:
        await self.catalog.refresh(from_scratch=True)
        entries = [entry for _, entry in sorted(self.catalog.by_number.items())]
        curve, now = await self._curve(history), self.ledger.clock()
        table = await in_background(self._table_of, entries, curve, now)
        await bring_up_to_date(table, self.ledger, entries, last, now)
        campaigns = [entry.party for entry in entries]
        created_at = np.array([entry.created_at for entry in entries])
        for hour in self._stored.loaded_hours if self._stored else ():
            # A log has told of these campaigns' bids from before they were booked.
            created_at[np.flatnonzero(hour.bids[: len(entries)])] = 0
        targeted_at = np.array([entry.targeted_at for entry in entries])
        is_given = bool(curve and curve.given)
        return Market(table, campaigns, created_at, now, is_given, targeted_at=targeted_at)

    def _table_of(
        self, entries: list[Entry], curve: SharedCurve | None, now: float
    ) -> CampaignTable:
        keys = [entry.party.key for entry in entries]
        if keys[: len(self._matched_keys)] != self._matched_keys:  # a restore has replaced them
            self._matcher = Matcher()
        self._matcher = self._matcher.with_parties({each.number: each.party for each in entries})
        self._matched_keys = keys
        table = CampaignTable(curve.at(now) if curve else None, self._matcher)
        table.define({entry.number: (entry.party, entry.origin) for entry in entries}, now)
        return table

    async def _curve(self, history: History) -> SharedCurve | None:
        curve, learned = await read_curve(self.ledger), TrafficCurve.learn(history.requests_by_hour)
        if learned and not (curve and curve.given):
            curve = SharedCurve(learned.weights)
            await write_curve(self.ledger, curve)
        return curve


@asynccontextmanager
async def _leased(lease: Lease) -> AsyncIterator[Lease | None]:
    if not await lease.take():
        yield None
        return

    async def keep() -> None:
        while True:
            await asyncio.sleep(lease.seconds / 4)
            with suppress(StoreError):
                await lease.renew()

    keeper = asyncio.create_task(keep())
    try:
        yield lease
    finally:
        keeper.cancel()
        with suppress(StoreError):  # it runs out by itself
            await lease.release()
