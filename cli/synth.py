"""`adalloc synth`."""

from pathlib import Path

import click

from adalloc.core.errors import InputError
from cli import flags


@click.command()
@click.argument("folder", type=flags.PATH)
@click.option(
    "--impressions",
    type=click.IntRange(1),
    help="In the log [20000 for an hour, 200000 for a month].",
)
@click.option("--month", is_flag=True, help="A publisher's month of deals, and an exchange.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def synth(folder: Path, impressions: int | None, month: bool, seed: int) -> None:
    """Write a synthetic market: campaigns, a log and a training log. By default, the paper's hour.

    \b
    Example:
      adalloc synth market --month
      adalloc replay market/impressions.parquet --campaigns market/campaigns.csv \\
          --train market/train.parquet
    """
    from cli.output import progress, say, show_start

    show_start()
    from replay.synthetic.files import write_market, write_month
    from replay.synthetic.hour import SyntheticMarket
    from replay.synthetic.month import SyntheticMonth

    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: is not empty; name a new folder")
    with progress("Drawing the market"):
        if month:
            write_month(SyntheticMonth(impressions or 200_000, seed), folder)
        else:
            write_market(SyntheticMarket(impressions or 20_000, seed), folder)
    say(f"wrote {', '.join(sorted(path.name for path in folder.iterdir()))} to {folder}")
