"""`adalloc forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adalloc.core.errors import AdallocError, InputError
from cli import flags

if TYPE_CHECKING:
    from cli.settings import Settings

_POLL_SECONDS = 0.2
_NOTABLE_SHARE = 0.01


@click.command()
@click.argument("changes", type=flags.PATH, required=False)
@click.option("--log", type=flags.PATH, multiple=True, help="Forecast from this log's end instead.")
@click.option(
    "--campaigns", "campaigns_file", type=flags.PATH, help="With what is left of budgets."
)
@flags.mapping
@flags.sample_size
@flags.as_json
@flags.store
def forecast(
    changes: Path | None,
    log: tuple[Path, ...],
    campaigns_file: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """What will each campaign get, and what would new or changed ones do to that?

    CHANGES is YAML or JSON, with `campaigns` as in POST /forecasts. Nothing is changed. Without
    --log, the running service's pricing job is asked.

    \b
    Examples:
      adalloc forecast new-deal.yaml
      adalloc forecast new-deal.yaml --log last-week.csv --campaigns campaigns.csv
    """
    from cli.output import print_json, show_start

    show_start()
    from adalloc.files.campaigns.questions import read_question
    from cli.settings import Settings

    settings, entries = Settings.load(**given), read_question(changes) if changes else []
    if bool(log) != bool(campaigns_file):
        raise InputError("--log and --campaigns go together")
    if campaigns_file:
        answer = _from_log(entries, log, campaigns_file, settings)
    else:
        answer = _from_job(entries, settings)
    if as_json:
        print_json(answer)
    if answer["state"] == "failed":
        raise AdallocError(answer["detail"])
    if not as_json:
        _print(answer)


def _from_log(
    entries: list[Any], paths: tuple[Path, ...], campaigns_file: Path, settings: "Settings"
) -> dict[str, Any]:
    from adalloc.core.traffic.curve import TrafficCurve
    from adalloc.core.traffic.stream import Stream
    from adalloc.files.traffic import read_traffic_shares
    from cli.inputs import Inputs
    from cli.output import progress
    from replay.forecasting import forecast_from_log

    inputs = Inputs(settings.mapping)
    campaigns = inputs.campaigns(campaigns_file)
    with inputs.log(paths, campaigns) as log, progress("Forecasting"):
        stream, curve = Stream(log), None
        if settings.traffic_curve:
            shares = read_traffic_shares(settings.traffic_curve)
            curve = TrafficCurve.in_timezone(shares, settings.traffic_timezone, stream.end)
        horizon, size = settings.horizon(), settings.sample_size
        return forecast_from_log(entries, stream, campaigns, horizon, size, curve)


def _from_job(entries: list[Any], settings: "Settings") -> dict[str, Any]:
    import asyncio
    import json

    from adalloc.store.pricing.forecasts import ask, read_forecast
    from cli.output import progress
    from cli.store import open_store

    async def wait() -> dict[str, Any]:
        async with store.ledger() as ledger:
            if await ledger.needs_migration():
                raise AdallocError(
                    "the store is an older release's; start this one's service first"
                )
            id = await ask(ledger, entries)
            while packed := await read_forecast(ledger, id):
                if (answer := dict(json.loads(packed)))["state"] != "queued":
                    return answer
                await asyncio.sleep(_POLL_SECONDS)
        raise AdallocError("the pricing job did not answer in time; its log may say why")

    with open_store(settings) as store, progress("Waiting for the pricing job"):
        return asyncio.run(wait())


def _print(answer: dict[str, Any]) -> None:
    from cli.output import print_table, say

    prospects = answer["campaigns"]
    asked = {id: each for id, each in prospects.items() if "available" in each}
    moved = {
        id: each
        for id, each in prospects.items()
        if abs(each["expected"] - each["expected_before"]) > _NOTABLE_SHARE * each["expected"]
    }
    columns = ["matched", *["available", "expected_before"] * bool(asked), "expected", "shortfall"]
    print_table(
        ["campaign", "unit", *(name.replace("_", " ") for name in columns)],
        (
            [id, each["unit"], *(_amount(each.get(name), each["unit"]) for name in columns)]
            for id, each in (asked | moved if asked else prospects).items()
        ),
        text_columns=2,
    )
    before, after, history = answer["revenue_before"], answer["revenue"], answer["history"]
    click.echo(f"\nRevenue to come: {after:,.2f}" + f" ({after - before:+,.2f})" * bool(asked))
    for id, each in asked.items():
        if each["break_even"] is not None:
            click.echo(f"{id} breaks even at a CPM of {1000 * each['break_even']:,.2f}")
    click.echo(f"This rests on {history['requests']:,} requests in {history['hours']:,.1f} hours.")
    for warning in answer["warnings"]:
        say(f"adalloc: {warning}")


def _amount(amount: float | None, unit: str) -> str:
    return "-" if amount is None else f"{amount:,.{2 * (unit == 'money')}f}"
