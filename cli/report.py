"""`adalloc report`."""

from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from adalloc.core.errors import InputError
from cli import flags

_TEXTS = ("hour", "day", "campaign_id", "creative_id", "name", "unit", "advertiser", "reference")


@click.command()
@click.option("--since", type=datetime.fromisoformat, metavar="TIME", help="Such as 2030-01-01.")
@click.option("--until", type=datetime.fromisoformat, metavar="TIME", help="Is not included.")
@click.option("--through", type=date.fromisoformat, metavar="DATE", help="The last day, included.")
@click.option("--timezone", default="UTC", show_default=True)
@click.option(
    "--by",
    type=click.Choice(["hour", "day", "total", "advertiser", "creative"]),
    default="hour",
    show_default=True,
)
@click.option("--campaign", "--campaign-id", "campaign_id", metavar="ID", help="Only this one.")
@click.option("--advertiser", metavar="ID", help="Only what it has paid for.")
@click.option(
    "--include-idle/--no-include-idle",
    default=None,
    help="List what was in flight and delivered nothing [yes, but not with --json].",
)
@click.option("--output", "-o", type=flags.PATH, help="Write a .csv or .xlsx file.")
@flags.as_json
@flags.store
def report(
    output: Path | None,
    as_json: bool,
    include_idle: bool | None,
    redis_url: str | None,
    data_dir: Path | None,
    config: Path | None,
    **asked: Any,
) -> None:
    """Show what campaigns have delivered, with their eCPM and against their goals.

    \b
    Examples:
      adalloc report --by day --since 2030-01-01 --through 2030-01-31 --timezone Asia/Kolkata
      adalloc report --by total --advertiser acme --output acme.xlsx
    """
    import asyncio

    from adalloc.files.tables.writing import SUFFIXES, write_table
    from adalloc.store.catalog.catalog import Catalog
    from adalloc.store.delivery import report as reports
    from adalloc.store.delivery.query import Query
    from adalloc.store.delivery.rows import total_of
    from cli.inputs import check_output
    from cli.output import print_json, print_table, progress, say
    from cli.settings import Settings
    from cli.store import open_store

    include_idle = not as_json if include_idle is None else include_idle
    query = Query(**asked, with_goals=True, include_idle=include_idle)
    check_output(output)
    if output and output.suffix.lower() not in SUFFIXES:
        raise InputError(f"{output}: must end in {' or '.join(SUFFIXES)}")

    async def read() -> tuple[Query, list[dict[str, Any]]]:
        async with store.ledger_to_read() as ledger:
            fitted = await reports.fitted(catalog := Catalog(ledger), query)
            pages = reports.report(catalog, fitted)
            return fitted, [row async for page in pages for row in page]

    settings = Settings.load(config, redis_url=redis_url, data_dir=data_dir)
    with open_store(settings) as store, progress("Reading", quiet_for=10):
        query, rows = asyncio.run(read())
    columns = query.columns
    if output:
        write_table(output, "Delivery", columns, [[row[name] for name in columns] for row in rows])
    if as_json:
        return print_json({"delivery": rows} | query.stated_period)
    if not output:
        # A screen is narrow, so texts go first, and columns that hold nothing are left out.
        shown = [name for name in columns if not rows or any(row[name] is not None for row in rows)]
        shown.sort(key=lambda name: name not in _TEXTS)
        cells = [[_text(name, row) for name in shown] for row in rows]
        if rows:
            total = total_of(rows)
            cells.append(["Total", *(_text(n, total) if n in total else "" for n in shown[1:])])
        print_table([n.replace("_", " ") for n in shown], cells, len(set(shown) & set(_TEXTS)))
    ends = {name: f"{at:%Y-%m-%d %H:%M}" for name, at in query.stated_period.items()}
    since, until = ends.get("since", "the start"), ends.get("until", "now")
    return say(f"From {since} until {until}, in {query.timezone}.")


def _text(name: str, row: dict[str, Any]) -> str:
    value = row[name]
    if value is None or isinstance(value, str):
        return value or "-"
    if name in ("share_of_goal", "click_rate"):
        return f"{value:.1%}" if name == "share_of_goal" else f"{value:.2%}"
    return f"{value:,.2f}" if name == "ecpm" else f"{Decimal(value):,f}"
