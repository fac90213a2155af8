"""`adalloc loadtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cli import flags

if TYPE_CHECKING:
    from loadtest.check import Run
    from loadtest.target import Target


@click.command()
@click.option("--url", help="A running service. Default: start one on throw-away data.")
@click.option(
    "--rate",
    type=click.IntRange(1, 100_000),
    default=1000,
    show_default=True,
    help="Requests a second.",
)
@click.option("--seconds", type=click.IntRange(1, 86_400), default=30, show_default=True)
@click.option(
    "--find-rate", is_flag=True, help="From --rate, search for the highest rate within 5 ms."
)
@flags.as_json
@flags.config
def loadtest(
    url: str | None, rate: int, seconds: int, find_rate: bool, as_json: bool, config: Path | None
) -> None:
    """Check latency with Locust. Fails if p99 is over 5 ms, or on a failure or a missed rate.

    It also shows the service's own time, and what a do-nothing server gets on this host.

    With --url, it adds 700 campaigns named loadtest-* to that service, and deletes them afterwards.

    \b
    Examples:
      adalloc loadtest --rate 1000 --seconds 30
      adalloc loadtest --find-rate --seconds 10
    """
    from cli.settings import Settings
    from loadtest.target import Target

    settings = Settings.load(config)
    target = (
        Target(url, settings.secret_for("decide", "admin"), settings.secret_for("admin"))
        if url
        else None
    )
    (_search if find_rate else _check)(target, rate, seconds, as_json)


def _check(target: "Target | None", rate: int, seconds: int, as_json: bool) -> None:
    from cli.output import print_json, print_table, progress
    from loadtest import check

    with progress("Sending"), check.under_test(target, rate, seconds) as run_at:
        run = run_at(rate)
    with progress("Measuring a do-nothing server"):
        idle = check.run_do_nothing(rate, seconds)
    shares = check.describe_shares(run, idle, is_remote=bool(target))
    if as_json:
        beside = {"do_nothing": idle.client._asdict(), "host_share": check.host_share(run, idle)}
        print_json(_figures(run) | beside)
    else:
        columns = [run.client, run.server or [None] * len(run.client), idle.client]
        print_table(
            ["figure", "adalloc", "its own time", "do-nothing server"],
            (
                [name, *map(_text, row)]
                for name, *row in zip(run.client._fields, *columns, strict=True)
            ),
        )
    if not run.passes:
        raise click.ClickException(
            f"p99 is {run.client.p99_ms:.2f} ms (limit {check.MAX_P99_MS}), with "
            f"{run.client.failures} failures, at {run.client.requests_per_second:,.0f} of the "
            f"{rate:,} requests a second. {shares}"
        )
    if not as_json:
        click.echo(f"\n{shares}")


def _search(target: "Target | None", rate: int, seconds: int, as_json: bool) -> None:
    from cli.output import print_json, print_table, progress
    from loadtest import check

    with progress("Searching"), check.under_test(target, rate, seconds) as run_at:
        runs = list(check.find_rate(run_at, rate))
    highest = max((run.rate for run in runs if run.passes), default=None)
    if as_json:
        print_json({"highest_rate": highest, "runs": list(map(_figures, runs))})
    else:
        rows = ([_text(each) for each in (run.rate, *run.client)] for run in runs)
        print_table(["rate", *check.Latency._fields], rows, text_columns=0)
    if highest is None:
        raise click.ClickException(f"no rate stayed within {check.MAX_P99_MS} ms without failures")
    if not as_json:
        click.echo(f"\nThe highest rate within {check.MAX_P99_MS} ms is {highest:,} a second.")


def _figures(run: "Run") -> dict[str, Any]:
    server = run.server and run.server._asdict()
    more = {"rate": run.rate, "server_timing": server, "steal_share": run.steal_share}
    return run.client._asdict() | more


def _text(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
