"""Results on standard output, and progress on standard error."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from time import monotonic

import click
import msgspec
from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_LINE_EVERY_SECONDS = 10

_start = ExitStack()


def print_json(result: object) -> None:
    _start.close()
    encoded = msgspec.json.Encoder(decimal_format="number").encode(result)
    click.echo(msgspec.json.format(encoded).decode())


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    _start.close()
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    rows = list(rows)
    for place, heading in enumerate(headings):
        # On a narrow terminal, headings and long names are folded, but figures and words are not.
        widest = max(map(len, [*heading.split(), *(row[place] for row in rows)]), default=0)
        justify: JustifyMethod = "left" if place < text_columns else "right"
        table.add_column(heading, justify=justify, overflow="fold", min_width=min(widest, 13))
    for row in rows:
        table.add_row(*map(Text, row))  # as Text, so that brackets in a name are no markup
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def say(message: str) -> None:
    _start.close()
    click.echo(message, err=True)


def show_start() -> None:
    """At a terminal, show life while the imports load. The next output ends it."""
    if sys.stderr.isatty():
        _start.enter_context(_bar("Starting", None))
        click.get_current_context().call_on_close(_start.close)


@contextmanager
def progress(
    doing: str, total: int | None = None, quiet_for: float = 1.0
) -> Iterator[Callable[[int], None]]:
    """A bar at a terminal. Elsewhere a line now and then, but none in the first `quiet_for`."""
    _start.close()
    with _bar(doing, total) if sys.stderr.isatty() else _lines(doing, total, quiet_for) as report:
        yield report


def busy(doing: str) -> AbstractContextManager[object]:
    """A bar at a terminal, and nothing elsewhere: for commands that cron runs."""
    return _bar(doing, None) if sys.stderr.isatty() else nullcontext()


@contextmanager
def _bar(doing: str, total: int | None) -> Iterator[Callable[[int], None]]:
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(doing, total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def _lines(doing: str, total: int | None, quiet_for: float) -> Iterator[Callable[[int], None]]:
    """From a thread, since nothing reports while a kernel compiles."""
    ended, latest = threading.Event(), deque([0], maxlen=1)

    def keep_saying() -> None:
        started, pause = monotonic(), quiet_for
        while not ended.wait(pause):
            done = f"{latest[0] / total:.0%}, " if total else ""
            say(f"{doing}: {done}{monotonic() - started:.0f} s")
            pause = _LINE_EVERY_SECONDS

    thread = threading.Thread(target=keep_saying, daemon=True)
    thread.start()
    try:
        yield latest.append
    finally:
        ended.set()
        thread.join()
