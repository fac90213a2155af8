"""`adalloc campaigns`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from cli import flags

if TYPE_CHECKING:
    from adalloc.core.campaigns.parties import Party
    from adalloc.store.catalog.editor import Change
    from adalloc.store.ledger.accounts import Balance


@click.group()
def campaigns() -> None:
    """Apply, list and export campaigns. A running service takes edits up at once.

    \b
    Examples:
      adalloc campaigns apply plan.xlsx --dry-run
      adalloc campaigns export --format csv > campaigns.csv
    """


@campaigns.command()
@click.argument("file", type=flags.PATH)
@click.option("--dry-run", is_flag=True, help="Show the changes, and make none.")
@click.option("--prune", is_flag=True, help="Delete the campaigns that the file does not name.")
@flags.mapping
@flags.as_json
@flags.store
def apply(file: Path, dry_run: bool, prune: bool, as_json: bool, **given: Any) -> None:
    """Make the file's campaigns exactly as it says: all of them or none. Spend stays."""
    import asyncio

    from adalloc.core.campaigns.campaign import Campaign
    from adalloc.core.campaigns.warnings import warnings_of
    from adalloc.store.catalog.catalog import Catalog
    from adalloc.store.catalog.editor import Change, Editor
    from adalloc.store.errors import NoLedgerError
    from cli.inputs import Inputs
    from cli.output import busy, print_json
    from cli.settings import Settings
    from cli.store import open_store

    settings = Settings.load(**given)
    wished = Inputs(settings.mapping).campaigns(file)

    async def edit() -> list[Change]:
        try:
            with open_store(settings, create=not dry_run) as store:
                async with (
                    store.ledger_to_read() if dry_run else store.ledger(create=True) as ledger
                ):
                    if ledger.is_new and settings.redis_url and not dry_run:
                        click.echo(f"adalloc: created the ledger {ledger.identity.id}", err=True)
                    return await Editor(Catalog(ledger)).apply(wished, prune, dry_run)
        except NoLedgerError:  # only in a dry run, which must not make one
            return [Change(None, campaign) for campaign in wished]

    with busy("Applying"):
        changes = [_describe(change) for change in asyncio.run(edit())]
    warnings = {
        each.id: own for each in wished if isinstance(each, Campaign) and (own := warnings_of(each))
    }
    if as_json:
        return print_json({"dry_run": dry_run, "changes": changes, "warnings": warnings})
    for change in changes:
        click.echo(
            f"{change['action']} {'advertiser ' * (change['kind'] == 'advertiser')}{change['id']}"
        )
        for name, (before, after) in change["fields"].items():
            click.echo(f"  {name}: {_text(before)} -> {_text(after)}")
    for id, own in warnings.items():
        click.echo("".join(f"warning for {id}: {each}\n" for each in own), nl=False)
    count = f"{len(changes)} campaign{'s' * (len(changes) != 1)}"
    return click.echo(f"{count} {'would change' if dry_run else 'changed'}")


@campaigns.command("list")
@flags.as_json
@flags.store
def list_campaigns(as_json: bool, **given: Any) -> None:
    """Show each campaign with its spend."""
    from adalloc.core.campaigns.parties import kind_of
    from adalloc.core.money import to_units
    from cli.output import print_json, print_table

    by_kind: dict[str, list[dict[str, Any]]] = {"campaigns": []}
    for party, balance in _read(given):
        money = {name: to_units(balance.total(name)) for name in ("spent", "held", "revenue")}
        fields = party.fields | money | {"impressions": balance.total("impressions")}
        by_kind.setdefault(f"{kind_of(party)}s", []).append(fields)
    if as_json:
        return print_json(by_kind)
    columns = ["id", "name", "unit", "end", "paused"]
    columns += ["budget", "daily_budget", "spent", "held", "impressions", "revenue"]
    for kind, listed in by_kind.items():
        headings = ["id" if kind == "campaigns" else "advertiser", *columns[1:]]
        rows = ([_text(row.get(name)) for name in columns] for row in listed)
        print_table(headings, rows, text_columns=5)
    return None


@campaigns.command()
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["yaml", "json", "csv"]),
    default="yaml",
    show_default=True,
)
@flags.store
def export(file_format: Literal["yaml", "json", "csv"], **given: Any) -> None:
    """Print the campaigns as a file that `apply` takes."""
    from adalloc.core.campaigns.parties import Advertiser
    from adalloc.files.campaigns.reading import format_campaigns

    parties = [party for party, _ in _read(given)]
    if file_format == "csv" and any(isinstance(party, Advertiser) for party in parties):
        click.echo("adalloc: a table leaves the advertisers out; YAML and JSON have them", err=True)
    click.echo(format_campaigns(parties, file_format), nl=False)


def _read(given: dict[str, Any]) -> list[tuple["Party", "Balance"]]:
    import asyncio

    from adalloc.store.catalog.catalog import Catalog
    from adalloc.store.ledger.accounts import read_balances
    from cli.settings import Settings
    from cli.store import open_store

    async def read() -> list[tuple["Party", "Balance"]]:
        with open_store(Settings.load(**given)) as store:
            async with store.ledger_to_read() as ledger:
                catalog = Catalog(ledger)
                await catalog.refresh()
                balances = await read_balances(ledger)
        return [(entry.party, balances[entry.number]) for entry in catalog.live()]

    return asyncio.run(read())


def _describe(change: "Change") -> dict[str, Any]:
    from adalloc.core.campaigns.parties import kind_of

    before, after = change
    [party, *_] = filter(None, change)
    named = {"id": party.id, "kind": kind_of(party)}
    if after is None:
        return {"action": "delete", **named, "fields": {}}
    earlier = before or type(after)(id=after.id)
    fields = {
        name: (getattr(earlier, name), value) for name, value in after.changes_from(earlier).items()
    }
    return {"action": "change" if before else "create", **named, "fields": fields}


def _text(value: object) -> str:
    from decimal import Decimal

    from adalloc.core.campaigns.creatives import summary_of
    from adalloc.core.campaigns.targeting_text import targeting_text

    if isinstance(value, dict | list):
        return targeting_text(value)
    if isinstance(value, tuple):
        return (
            "; ".join(each if isinstance(each, str) else summary_of(each) for each in value) or "-"
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)
