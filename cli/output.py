"""Results on standard output, and progress on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic

import click
import msgspec
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

_LINE_EVERY_SECONDS = 10


def print_json(result: object) -> None:
    encoded = msgspec.json.Encoder(decimal_format="number").encode(result)
    click.echo(msgspec.json.format(encoded).decode())


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, heading in enumerate(headings):
        table.add_column(
            heading, justify="left" if place < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(Text, row))  # as Text, so that brackets in a name are no markup
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def say(message: str) -> None:
    click.echo(message, err=True)


@contextmanager
def progress(doing: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar at a terminal. Elsewhere a line now and then, so that a short run prints nothing."""
    if sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(doing, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    last_line = monotonic()

    def report(done: int) -> None:
        nonlocal last_line
        if monotonic() - last_line >= _LINE_EVERY_SECONDS:
            last_line = monotonic()
            say(f"{doing}: {done / total:.0%}" if total else f"{doing}: {done:,} rows")

    yield report
