"""`adalloc price`."""

import os
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adalloc.core.errors import AdallocError, InputError
from cli import flags
from cli.signals import exit_on_sigterm

if TYPE_CHECKING:
    from collections.abc import Iterable

    from adalloc.core.campaigns.parties import Party
    from adalloc.store.ledger.ledger import StoreOptions
    from cli.settings import Settings
    from cli.store import Store
    from pricing_job.lp.solution import Solution

_ENDINGS = {
    "busy": (3, "another copy of the job holds the lease"),
    "no_sample": (4, "no requests have been sampled yet"),
    "failed_check": (5, "the prices failed their check"),
}


@click.command()
@click.option("--every", "price_every", metavar="60s", help="Keep running, at this interval.")
@click.option(
    "--log", type=flags.PATH, multiple=True, help="Price this log instead; nothing is published."
)
@click.option("--campaigns", "campaigns_file", type=flags.PATH, help="With budgets for that log.")
@click.option(
    "--solver", help="smoothed: a presolve, then GLOP; glop or pdlp: the whole LP [smoothed]."
)
@click.option("--gap", type=float, help="The relative gap at which a solve ends [1e-4].")
@click.option("--check", is_flag=True, help="Only exit with 0 if a job is running, else with 1.")
@flags.mapping
@flags.sample_size
@flags.as_json
@flags.store
def price(
    log: tuple[Path, ...], campaigns_file: Path | None, check: bool, as_json: bool, **given: Any
) -> None:
    """Solve the LP for base prices, from live samples or from a log.

    One run exits with 0 (published), 3 (another copy is solving), 4 (no sample yet), 5 (the prices
    failed their check, and the last good ones stay) or 1 (any other error).

    \b
    Examples:
      adalloc price --redis-url redis://localhost:6379 --every 60s
      adalloc price --log impressions.csv --campaigns campaigns.csv --json
    """
    if given["price_every"]:
        exit_on_sigterm()
    from cli.settings import Settings
    from cli.store import open_store

    settings = Settings.load(**given)
    if bool(log) != bool(campaigns_file):
        raise InputError("--log and --campaigns go together")
    if log and campaigns_file:
        if given["price_every"]:
            raise InputError("--every is for live samples, not for --log")
        return _price_log(log, campaigns_file, settings, given["sample_size"], as_json)
    with open_store(settings) as store:
        ledger_id = store.ledger_id or store.marker.recall()
        if check:
            return _check(store)
        if given["price_every"] and settings.price_every:
            return price_on_schedule(settings, store.options, ledger_id)
        return _price_once(settings, store.options, ledger_id, as_json)


def price_on_schedule(
    settings: "Settings", store: "StoreOptions", ledger_id: str | None, supervised: bool = False
) -> None:
    import asyncio

    from adalloc.logs import start_logging
    from pricing_job.priority import yield_the_cpu

    def start_again() -> None:
        if supervised:
            os._exit(os.EX_TEMPFAIL)
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    yield_the_cpu(start_again, may_idle := threading.Event())
    from pricing_job.job import JobOptions
    from pricing_job.schedule import run_on_schedule

    start_logging()
    options = JobOptions(settings.horizon(), settings.sample_size)
    asyncio.run(run_on_schedule(store, ledger_id, options, settings.price_every or 0, may_idle))


def _check(store: "Store") -> None:
    import asyncio

    from adalloc.store.pricing.forecasts import is_job_running

    async def has_job() -> bool:
        async with store.ledger() as ledger:
            return await is_job_running(ledger)

    if not asyncio.run(has_job()):
        raise AdallocError("no pricing job has reached the store lately")


def _price_once(
    settings: "Settings", store: "StoreOptions", ledger_id: str | None, as_json: bool
) -> None:
    import asyncio

    from adalloc.store.ledger.ledger import Ledger
    from adalloc.store.pricing.forecasts import MAX_WAITING
    from cli.output import busy
    from pricing_job.priority import take_a_small_share

    take_a_small_share()
    from pricing_job.job import JobOptions, PricingJob

    async def run_once() -> None:
        async with await Ledger.open(store, expected_id=ledger_id) as ledger:
            job = PricingJob(ledger, JobOptions(settings.horizon(), settings.sample_size))
            with busy("Solving"):
                outcome, prices, solution = await job.run()
                for _ in range(MAX_WAITING):
                    await job.answer_question(lambda: asyncio.sleep(0))
        if not (prices and solution):
            raise _ending(outcome, solution)
        by_id = [(entry.party, prices.base_price[entry.number]) for entry in job.catalog.live()]
        _print(by_id, solution, as_json, version=prices.version)

    asyncio.run(run_once())


def _price_log(
    paths: tuple[Path, ...],
    campaigns_file: Path,
    settings: "Settings",
    sample_size: int | None,
    as_json: bool,
) -> None:
    from adalloc.core.traffic.stream import Stream
    from cli.inputs import Inputs
    from cli.output import progress
    from pricing_job.planning.offline.whole_log import WholeLog

    inputs = Inputs(settings.mapping)
    campaigns = inputs.campaigns(campaigns_file)
    with inputs.log(paths, campaigns) as log, progress("Solving"):
        solution = WholeLog(Stream(log), campaigns, settings.horizon()).price(sample_size)
    if not solution.can_be_served:
        raise _ending("failed_check", solution)
    _print(zip(campaigns, solution.prices.tolist(), strict=True), solution, as_json)


def _ending(outcome: str, solution: "Solution | None") -> click.exceptions.Exit:
    code, message = _ENDINGS[outcome]
    detail = f" ({solution.status}, gap {solution.gap:.2g})" if solution else ""
    click.echo(f"adalloc: no new prices: {message}{detail}", err=True)
    return click.exceptions.Exit(code)


def _print(
    priced: "Iterable[tuple[Party, float]]", solution: "Solution", as_json: bool, **more: int
) -> None:
    from adalloc.core.campaigns.parties import Advertiser
    from cli.output import print_json, print_table

    prices = {each.id: price for each, price in priced if not isinstance(each, Advertiser)}
    if as_json:
        figures = ("primal", "dual_bound", "gap", "seconds", "status", "solver")
        return print_json(
            {"prices": prices, **{name: getattr(solution, name) for name in figures}, **more}
        )
    print_table(
        ["campaign", "base price"], ([name, f"{each:.6g}"] for name, each in prices.items())
    )
    return click.echo(
        f"\nprimal {solution.primal:,.6f}, dual bound {solution.dual_bound:,.6f}, "
        f"gap {solution.gap:.1e}, by {solution.solver} in {solution.seconds:.2f} s"
    )
