"""`adalloc forecast`."""

from pathlib import Path
from typing import Any

import click

from adalloc.core.errors import AdallocError
from cli import flags

_NOTABLE_SHARE = 0.01


@click.command()
@click.argument("changes", type=flags.PATH, required=False)
@flags.past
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
    from cli.questions import ask
    from cli.settings import Settings

    settings, entries = Settings.load(**given), read_question(changes) if changes else []
    answer = ask(lambda _now: entries, log, campaigns_file, settings)
    if as_json:
        print_json(answer)
    if answer["state"] == "failed":
        raise AdallocError(answer["detail"])
    if not as_json:
        _print(answer)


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
        if each["matched_range"]:
            low, high = (_amount(bound, each["unit"]) for bound in each["matched_range"])
            click.echo(f"{id} matches between {low} and {high}")
        if each["break_even"] is not None:
            click.echo(f"{id} breaks even at a CPM of {1000 * each['break_even']:,.2f}")
    span = f"{history['hours']:,.1f} hours" if history["hours"] >= 1 else "less than an hour"
    click.echo(f"This rests on {history['requests']:,} requests in {span}.")
    for warning in answer["warnings"]:
        say(f"adalloc: {warning}")


def _amount(amount: float | None, unit: str) -> str:
    return "-" if amount is None else f"{amount:,.{2 * (unit == 'money')}f}"
