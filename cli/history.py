"""`adalloc history`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cli import flags

if TYPE_CHECKING:
    from adalloc.store.ledger.ledger import Ledger
    from cli.settings import Settings


@click.group()
def history() -> None:
    """Give adalloc the traffic that came before it.

    \b
    Examples:
      adalloc history load last-month.parquet
      adalloc history load export/ --mapping old-server.yaml
    """


@history.command()
@flags.log
@flags.mapping
@flags.sample_size
@flags.as_json
@flags.store
def load(log_file: tuple[Path, ...], as_json: bool, **given: Any) -> None:
    """Take a log as the past, and publish prices from it. No budget is charged.

    Book the campaigns first, if the log has bids for them. Hours in which the service had requests
    of its own stay as they are. Give this the service's settings, for `private_attributes`.
    """
    import asyncio

    from cli.output import print_json, show_start

    show_start()
    from cli.settings import Settings
    from cli.store import open_store

    settings = Settings.load(**given)

    async def run() -> dict[str, int]:
        with open_store(settings, create=True) as store:
            async with store.ledger(create=True) as ledger:
                loaded = await _load(ledger, log_file, settings)
                await _price(ledger, settings)
                return loaded

    loaded = asyncio.run(run())
    if as_json:
        return print_json(loaded)
    kept = f" {loaded['hours_kept']:,} of its hours were known already, and stay as they were."
    return click.echo(
        f"Loaded {loaded['requests']:,} requests in {loaded['hours']:,} hours."
        + kept * (loaded["hours_kept"] > 0)
    )


async def _load(ledger: "Ledger", paths: tuple[Path, ...], settings: "Settings") -> dict[str, int]:
    from adalloc.core.traffic.stream import Stream
    from adalloc.store.catalog.catalog import Catalog
    from adalloc.store.pricing.history import add_past_hours
    from cli.inputs import Inputs
    from cli.output import progress, say
    from replay.past import hours_of

    await (catalog := Catalog(ledger)).refresh(from_scratch=True)
    parties = [entry.party for _, entry in sorted(catalog.by_number.items())]

    with (
        Inputs(settings.mapping).log(paths, parties) as log,
        progress("Loading", len(log)) as advance,
    ):
        kept = settings.sample_size, settings.private_attributes
        hours = hours_of(Stream(log), parties, *kept, ledger.clock(), advance)
    if too_old := len(log) - sum(hour.requests for hour in hours):
        say(f"left out {too_old:,} requests that are over four weeks old")
    added = await add_past_hours(ledger, hours)
    requests = sum(hour.requests for hour in added)
    return {"requests": requests, "hours": len(added), "hours_kept": len(hours) - len(added)}


async def _price(ledger: "Ledger", settings: "Settings") -> None:
    """New prices also make a job that is running read the history again."""
    import asyncio

    from cli.output import progress, say
    from pricing_job.job import JobOptions, PricingJob

    job = PricingJob(ledger, JobOptions(settings.horizon(), settings.sample_size))
    with progress("Solving", quiet_for=10):
        while (outcome := (await job.run()).outcome) == "busy":
            await asyncio.sleep(0.2)
    if outcome != "published":
        say("the history is loaded, but gave no prices; restart the pricing job, to take it up")
