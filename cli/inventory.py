"""`adalloc inventory`."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

import click

from adalloc.core.errors import AdallocError
from cli import flags


@click.command()
@click.option("--by", default="", metavar="NAMES", help="One to three attributes, with commas.")
@click.option("--targeting", default="", metavar="RULES", help="Such as 'country: DE'.")
@click.option("--since", type=datetime.fromisoformat, metavar="TIME", help="Default: now.")
@click.option("--until", type=datetime.fromisoformat, metavar="TIME", help="Default: 30 days on.")
@click.option("--through", type=date.fromisoformat, metavar="DATE", help="The last day, included.")
@click.option("--timezone", default="UTC", show_default=True)
@flags.past
@flags.as_json
@flags.store
def inventory(
    by: str,
    targeting: str,
    log: tuple[Path, ...],
    campaigns_file: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Show what there is to sell, and how much of it guarantees have booked.

    Without --log, the running service's pricing job is asked.

    \b
    Example:
      adalloc inventory --by country,section --since 2030-03-01 --through 2030-03-31
    """
    from cli.output import print_json, print_table, say, show_start

    show_start()
    from adalloc.core.campaigns.inventory_question import InventoryQuestion
    from adalloc.store.delivery.query import Query
    from cli.questions import ask
    from cli.settings import Settings

    query = Query(**{name: given.pop(name) for name in ("since", "until", "through", "timezone")})
    answer = ask(
        lambda now: InventoryQuestion.of(by, *query.asked_period, now, targeting).entries,
        log,
        campaigns_file,
        Settings.load(**given),
    )
    if answer["state"] == "failed":
        raise AdallocError(answer["detail"])
    if as_json:
        return print_json(answer)
    names, figures = answer["by"], ["requests", "booked", "available"]
    rows = (
        [
            *(_printable(row[name]) for name in names),
            *(f"{row[name]:,}" for name in figures),
            _range(row),
        ]
        for row in answer["inventory"]
    )
    print_table([*names, *figures, "range"], rows, text_columns=len(names))
    since, until = (str(answer[name])[:16].replace("T", " ") for name in ("since", "until"))
    click.echo(f"\n{answer['requests']:,} requests in all, from {since} to {until} UTC.")
    for warning in answer["warnings"]:
        say(f"adalloc: {warning}")
    return None


def _range(row: dict[str, Any]) -> str:
    return " to ".join(f"{bound:,}" for bound in row["available_range"])


def _printable(value: str | None) -> str:
    """A caller chose it, and it must not steer the terminal."""
    return "(none)" if value is None else value if value.isprintable() else ascii(value)
