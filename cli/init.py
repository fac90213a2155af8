"""`adalloc init`."""

from typing import Any

import click

from cli import flags


@click.command()
@flags.shards
@flags.store
def init(**given: Any) -> None:
    """Create an empty ledger, or find the one that is there, and print its id.

    Give that id to every host as the setting ledger_id. None of them then starts a second ledger.

    \b
    Example:
      export ADALLOC_LEDGER_ID=$(adalloc init --redis-url redis://localhost:6379)
    """
    import asyncio

    from cli.settings import Settings
    from cli.store import open_store

    async def find_id() -> str:
        with open_store(Settings.load(**given), create=True) as store:
            async with store.ledger(create=True, migrate=False) as ledger:
                return ledger.identity.id

    click.echo(asyncio.run(find_id()))
