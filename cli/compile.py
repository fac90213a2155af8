"""`adalloc compile`."""

import os
from pathlib import Path

import click


@click.command()
def compile() -> None:
    """Compile every kernel of the service and the pricing job, so that no later start has to.

    They are kept in NUMBA_CACHE_DIR, or else beside the code. From then on that folder may be
    read-only. This reads no setting, and touches no store of yours.

    \b
    Examples:
      adalloc compile
      NUMBA_CACHE_DIR=/var/cache/adalloc adalloc compile
    """
    from cli.output import progress, show_start

    show_start()
    import asyncio
    import tempfile

    from adalloc.core.kernel_cache import keeping_every_kernel
    from adalloc.store.connection.embedded import EmbeddedStore
    from adalloc.store.ledger.ledger import StoreOptions
    from pricing_job.rehearsal import rehearse as rehearse_job
    from service.runtime.warm_up import rehearse as rehearse_service

    with keeping_every_kernel() as folders:
        with (
            progress("Compiling the service (1 of 2)", quiet_for=5),
            tempfile.TemporaryDirectory(prefix="adalloc-") as scratch,
            EmbeddedStore(Path(scratch)) as store,
        ):
            asyncio.run(rehearse_service(StoreOptions(store.url)))
        with progress("Compiling the pricing job (2 of 2)", quiet_for=5):
            rehearse_job()
    click.echo(f"Every kernel is compiled, and kept in {_describe(folders)}")


def _describe(folders: set[Path]) -> str:
    """numba has a folder for each package: beside its code, or all in one parent."""
    beside_code = {folder for folder in folders if folder.name == "__pycache__"}
    places = sorted({str(folder.parent) for folder in folders - beside_code})
    if beside_code:
        places.insert(0, f"the __pycache__ folders under {os.path.commonpath(beside_code)}")
    return " and ".join(places)
