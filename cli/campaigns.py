"""`adalloc campaigns`."""

from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from cli import flags

if TYPE_CHECKING:
    from adalloc.core.campaigns.parties import Party
    from adalloc.files.campaigns.reading import Filed
    from adalloc.store.catalog.editor import Change
    from adalloc.store.catalog.entry import Entry


@click.group()
def campaigns() -> None:
    """Apply, list and export campaigns. A running service takes edits up at once.

    \b
    Examples:
      adalloc campaigns apply plan.xlsx --dry-run
      adalloc campaigns export --output campaigns.xlsx
    """


@campaigns.command()
@click.argument("file", type=flags.PATH)
@click.option("--dry-run", is_flag=True, help="Show the changes, and make none.")
@click.option("--update", is_flag=True, help="Change only the fields that the file gives.")
@click.option("--prune", is_flag=True, help="Delete the campaigns that the file does not name.")
@flags.mapping
@flags.as_json
@flags.store
def apply(
    file: Path, dry_run: bool, update: bool, prune: bool, as_json: bool, **given: Any
) -> None:
    """Make the file's campaigns exactly as it says: all of them or none. Spend stays."""
    import asyncio
    from functools import partial

    from adalloc.core.campaigns.differences import in_brief
    from adalloc.files.campaigns.applying import applied
    from adalloc.store.catalog.catalog import Catalog
    from adalloc.store.catalog.editor import Change, Editor
    from adalloc.store.errors import NoLedgerError
    from cli.inputs import Inputs
    from cli.output import busy, print_json
    from cli.settings import Settings
    from cli.store import open_store

    settings = Settings.load(**given)
    filed = Inputs(settings.mapping).filed(file)
    wished = partial(applied, filed, update=update)
    if not update:
        wished({})  # so that a wrong file creates no ledger

    async def edit() -> tuple[list[Change], Mapping[str, "Entry"]]:
        try:
            with open_store(settings, create=not (dry_run or update)) as store:
                opened = store.ledger_to_read() if dry_run else store.ledger(create=True)
                async with opened as ledger:
                    if ledger.is_new and settings.redis_url and not dry_run:
                        click.echo(f"adalloc: created the ledger {ledger.identity.id}", err=True)
                    catalog = Catalog(ledger)
                    return await Editor(catalog).apply(wished, prune, dry_run), catalog.by_key
        except NoLedgerError:
            if update:
                raise
            return [Change(None, campaign) for campaign in wished({})], {}  # a dry run makes none

    with busy("Applying"):
        made, stored = asyncio.run(edit())
    changes, warnings = list(map(_describe, made)), _warnings(filed, made, stored, update)
    if as_json:
        return print_json({"dry_run": dry_run, "changes": changes, "warnings": warnings})
    for change in changes:
        click.echo(
            f"{change['action']} {'advertiser ' * (change['kind'] == 'advertiser')}{change['id']}"
        )
        for name, (before, after) in change["fields"].items():
            click.echo(f"  {name}: {' -> '.join(map(_text, in_brief(before, after)))}")
    for id, own in warnings.items():
        click.echo("".join(f"warning for {id}: {each}\n" for each in own), nl=False)
    kinds = Counter({"campaign": 0})
    kinds.update(change["kind"] for change in changes)
    count = " and ".join(f"{n} {kind}{'s' * (n != 1)}" for kind, n in kinds.items())
    return click.echo(f"{count} {'would change' if dry_run else 'changed'}")


@campaigns.command("list")
@flags.as_json
@flags.store
def list_campaigns(as_json: bool, **given: Any) -> None:
    """Show each campaign with its spend, and the alarms of those that need you."""
    from adalloc.core.campaigns.parties import kind_of
    from cli.output import busy, print_json, print_table
    from cli.settings import Settings
    from cli.standings import read_standings

    by_kind: dict[str, list[dict[str, Any]]] = {"campaigns": []}
    with busy("Reading"):
        for party, view in read_standings(Settings.load(**given)):
            by_kind.setdefault(f"{kind_of(party)}s", []).append(view)
    if as_json:
        return print_json(by_kind)
    columns = ["id", "name", "unit", "end", "paused"]
    columns += ["budget", "daily_budget", "spent", "held", "impressions", "revenue"]
    for kind, listed in by_kind.items():
        headings = ["id" if kind == "campaigns" else "advertiser", *columns[1:]]
        rows = ([_text(row.get(name)) for name in columns] for row in listed)
        print_table(headings, rows, text_columns=5)
    for view in (each for each in by_kind["campaigns"] if each["alarm"]):
        click.echo("alarm for {}: {kind}. {cause} {remedy}".format(view["id"], **view["alarm"]))
    return None


@campaigns.command()
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["yaml", "json", "csv"]),
    default="yaml",
    show_default=True,
)
@click.option("--output", "-o", type=flags.PATH, help="Write a .yaml, .json, .csv or .xlsx file.")
@flags.store
def export(file_format: Literal["yaml", "json", "csv"], output: Path | None, **given: Any) -> None:
    """Print the campaigns as a file that `apply` takes."""
    import asyncio

    from adalloc.core.campaigns.parties import Advertiser
    from adalloc.files.campaigns.export import format_campaigns, write_campaigns
    from adalloc.store.catalog.catalog import Catalog
    from cli.inputs import check_output
    from cli.settings import Settings
    from cli.store import open_store

    async def read() -> list["Party"]:
        with open_store(Settings.load(**given)) as store:
            async with store.ledger_to_read() as ledger:
                await (catalog := Catalog(ledger)).refresh()
        return [entry.party for entry in catalog.live()]

    check_output(output)
    parties = asyncio.run(read())
    if output:
        write_campaigns(output, parties)
    else:
        click.echo(format_campaigns(parties, file_format), nl=False)
    is_table = output.suffix.lower() in (".csv", ".xlsx") if output else file_format == "csv"
    if is_table and any(isinstance(party, Advertiser) for party in parties):
        click.echo("adalloc: a table leaves the advertisers out; YAML and JSON have them", err=True)


def _warnings(
    filed: list["Filed"], changes: list["Change"], stored: Mapping[str, "Entry"], update: bool
) -> dict[str, list[str]]:
    import time

    from adalloc.core.campaigns.campaign import Campaign
    from adalloc.core.campaigns.warnings import warnings_of
    from adalloc.files.campaigns.applying import lost_limits

    changed = {change.after.key: change for change in changes if change.after}
    warnings: dict[str, list[str]] = {}
    for each in filed:
        entry = stored.get(key := each.kind.key_for(each.id))
        before, after = changed.get(key, (None, entry and entry.party))
        found = [*lost_limits(each, before)] if before and not update else []
        if isinstance(after, Campaign):
            found += warnings_of(after, entry.created_at if entry else time.time())
        if found:
            warnings.setdefault(each.id, []).extend(found)
    return warnings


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
    if isinstance(value, tuple):
        return "; ".join(value) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)
