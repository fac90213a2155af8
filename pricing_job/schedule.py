"""The pricing job, again and again."""

import asyncio
from contextlib import suppress
from math import inf
from threading import Event
from time import monotonic, process_time

from adalloc.logs import log
from adalloc.store.errors import NoLedgerError, StoreError
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from adalloc.store.pricing.forecasts import JOB_SEEN_SECONDS, note_job
from adalloc.store.pricing.prices import read_prices
from pricing_job.job import JobOptions, PricingJob, Run
from pricing_job.priority import seconds_kept_waiting
from pricing_job.rehearsal import warm_up

_FIRST_PAUSE = 1.0
_EARLY_CPU_SHARE = 0.1  # of a core: the most that solving ahead of the interval may take
_QUESTIONS_PAUSE = 0.2
# At idle priority the job may starve and have to start again, which a flight of minutes cannot
# afford. So a job that solves more often than this turns idle only once its solves prove heavy.
_LEISURELY_SECONDS, _HEAVY_CPU_SECONDS = 10.0, 1.0


async def run_on_schedule(
    store: StoreOptions, ledger_id: str | None, options: JobOptions, every: float, may_idle: Event
) -> None:
    """Outlives any outage, but does not start on a store that it cannot reach."""
    if every >= _LEISURELY_SECONDS:
        may_idle.set()
    async with await _wait_for_ledger(store, ledger_id) as ledger, asyncio.TaskGroup() as tasks:
        tasks.create_task(_keep_being_seen(ledger))
        await asyncio.to_thread(warm_up, options)
        schedule = Schedule(PricingJob(ledger, options), every, may_idle)
        while True:
            await schedule.tick_if_due()
            if not await schedule.answer_question():
                await asyncio.sleep(min(schedule.seconds_to_go, _QUESTIONS_PAUSE))


class Schedule:
    def __init__(self, job: PricingJob, every: float, may_idle: Event | None = None) -> None:
        # Pauses start short and double, since prices improve fastest while the sample is young.
        self.pause = min(_FIRST_PAUSE, every / 10)
        self._job = job
        self._every = every
        self._may_idle = may_idle or Event()
        self._own_version = 0
        self._problem: str | None = None
        self._due = -inf

    @property
    def seconds_to_go(self) -> float:
        return max(self._due - monotonic(), 0)

    async def tick_if_due(self) -> None:
        if not self.seconds_to_go:
            started, ran, waited = monotonic(), process_time(), seconds_kept_waiting()
            await self.tick()
            took, ran = monotonic() - started, process_time() - ran
            if ran > _HEAVY_CPU_SECONDS and self._own_version > 1:  # the first may have compiled
                self._may_idle.set()
            if took > max(self._every, _FIRST_PAUSE):
                figures = {
                    "seconds": took,
                    "cpu_seconds": ran,
                    "waited_for_cpu": seconds_kept_waiting() - waited,
                }
                log.warning(
                    "prices are late", **{name: round(each, 2) for name, each in figures.items()}
                )
            pause = min(max(self.pause, ran / _EARLY_CPU_SHARE), self._every)
            self._due = max(started + pause, monotonic() + pause / 10)

    async def answer_question(self) -> bool:
        with suppress(StoreError):  # the next tick reports it
            return await self._job.answer_question(self.tick_if_due)
        return False

    async def tick(self) -> None:
        try:
            last = await read_prices(self._job.ledger)
            age = self._job.ledger.clock() - (last.published_at or 0)
            # While another copy keeps the prices fresh, this one stands by.
            if last.version == self._own_version or age >= self._every:
                self._note(await self._job.run(may_renew=True))
            self._problem = None
        except StoreError as error:
            if str(error) != self._problem:
                log.error("the pricing job is waiting for the store", cause=str(error))
            self._problem = str(error)

    def _note(self, run: Run) -> None:
        _, prices, solution = run
        if prices or solution:
            self.pause = min(2 * self.pause, self._every)
        if prices:
            self._own_version = prices.version
        if not solution:
            if prices:
                log.info("prices renewed, since nothing has moved", version=prices.version)
            return
        figures = {
            "solver": solution.solver,
            "gap": solution.gap,
            "seconds": round(solution.seconds, 3),
        }
        if not prices:
            log.error("prices failed their check", status=solution.status, **figures)
            return
        if solution.status == "soft":
            log.warning("OR-Tools had no answer, so these prices are not its duals")
        log.info(
            "prices published", version=prices.version, impressions=prices.sample_size, **figures
        )


async def _keep_being_seen(ledger: Ledger) -> None:
    while True:
        with suppress(StoreError):
            await note_job(ledger)
        await asyncio.sleep(JOB_SEEN_SECONDS / 6)


async def _wait_for_ledger(store: StoreOptions, ledger_id: str | None) -> Ledger:
    """The service creates it, and migrates it. A migration from here would stop the old hosts."""
    is_said = False
    while True:
        with suppress(NoLedgerError):
            async with await Ledger.open(store, expected_id=ledger_id, migrate=False) as ledger:
                if not await ledger.needs_migration():
                    return Ledger(store, ledger.identity)
        if not is_said:
            log.info("waiting for the service to create or migrate the ledger")
        is_said = True
        await asyncio.sleep(_FIRST_PAUSE)
