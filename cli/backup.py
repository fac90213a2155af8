"""`adalloc backup` and `adalloc restore`."""

from pathlib import Path
from typing import Any

import click

from adalloc.core.errors import InputError
from cli import flags


@click.command()
@click.argument("file", type=flags.PATH)
@flags.store
def backup(file: Path, **given: Any) -> None:
    """Write campaigns, spend, holds, caps and delivery to one file. The service may keep running.

    \b
    Example:
      adalloc backup ledger.backup
    """
    import asyncio

    from adalloc.store.backup import back_up
    from cli.output import busy
    from cli.settings import Settings
    from cli.store import open_store

    async def write() -> None:
        with open_store(Settings.load(**given)) as store:
            async with store.ledger() as ledger:
                await back_up(ledger, file)

    with busy("Backing up"):
        asyncio.run(write())
    click.echo(f"wrote {file}")


@click.command()
@click.argument("file", type=flags.PATH)
@click.option("--replace", is_flag=True, help="Overwrite a ledger that the store already holds.")
@flags.shards
@flags.store
def restore(file: Path, replace: bool, **given: Any) -> None:
    """Put a backup into a store, on as many shards as before or on more.

    \b
    Examples:
      adalloc restore ledger.backup
      adalloc restore ledger.backup --redis-url redis://node-1:6379 --shards 3
    """
    import asyncio
    from datetime import UTC, datetime
    from time import time

    from adalloc.store import backup as backups
    from cli.output import busy
    from cli.settings import Settings
    from cli.store import open_store

    with busy("Restoring"):
        settings, saved = Settings.load(**given), backups.read_backup(file)
        if settings.ledger_id not in (None, saved.identity.id):
            own = f"{file} is of the ledger {saved.identity.id}"
            raise InputError(f"ledger_id is {settings.ledger_id}, but {own}")
        with open_store(settings, create=True) as store:
            identity = asyncio.run(backups.restore(saved, store.options, time, replace))
            store.marker.remember(identity.id)
    made_at = datetime.fromtimestamp(saved.made_at, UTC).isoformat(timespec="seconds")
    click.echo(f"restored the ledger as it was at {made_at}; it knows of no spend after that")
