"""Flags that several commands share. Their defaults are those of `settings.py`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
config = click.option("--config", type=PATH, help="A YAML file of settings.")
sample_size = click.option("--sample-size", type=int, help="Impressions that a solve may use.")
kappa = click.option("--kappa", type=float, help="How hard prices answer a lead over the plan.")
gamma = click.option("--gamma", type=float, help="The weight of the log rule.")
shards = click.option("--shards", type=int, help="Slices of each budget, for Redis Cluster.")
mapping = click.option("--mapping", type=PATH, help="How to read another system's files.")
log = click.argument("log_file", metavar="LOG...", type=PATH, nargs=-1, required=True)
log_campaigns = click.option(
    "--campaigns", "campaigns_file", type=PATH, required=True, help="With budgets for that log."
)


def store(command: Command) -> Command:
    url = click.option("--redis-url", metavar="URL", help="Default: an embedded server.")
    folder = click.option(
        "--data-dir", type=PATH, help="The embedded server's data [adalloc-data]."
    )
    return url(folder(config(command)))


def past(command: Command) -> Command:
    """For a question that may be asked of a log, in place of the running service."""
    log = click.option("--log", type=PATH, multiple=True, help="Look ahead from this log's end.")
    left = click.option(
        "--campaigns", "campaigns_file", type=PATH, help="With what is left of budgets."
    )
    return log(left(mapping(sample_size(command))))
