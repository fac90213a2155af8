"""`adalloc bench`: the commands behind the figures in the docs."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from cli import flags


@click.group()
def bench() -> None:
    """Measure speed and revenue. Run these on a quiet machine.

    \b
    Examples:
      adalloc bench http
      adalloc bench solver --json
    """


def _seconds(default: int) -> Callable[[flags.Command], flags.Command]:
    return click.option(
        "--seconds", type=click.IntRange(1, 86_400), default=default, show_default=True
    )


def _side_by_side(command: flags.Command) -> flags.Command:
    rounds = click.option("--rounds", type=click.IntRange(1, 100), default=3, show_default=True)
    beside = click.option(
        "--beside",
        type=click.Path(exists=True, dir_okay=False, executable=True, path_type=Path),
        help="The adalloc command of another release, to run side by side.",
    )
    return rounds(beside(command))


def _impressions(default: int) -> Callable[[flags.Command], flags.Command]:
    return click.option(
        "--impressions", type=click.IntRange(100), default=default, show_default=True
    )


@bench.command()
@_impressions(52_000)
@flags.as_json
def solver(impressions: int, as_json: bool) -> None:
    """The LP: cold, warm, at its hardest, against PDLP, and on ten times the sample."""
    from loadtest.benchmarks.solver import solver_figures

    _print(solver_figures(impressions), as_json)


@bench.command()
@_impressions(50_000)
@flags.as_json
def plan(impressions: int, as_json: bool) -> None:
    """A warm solve for a month of overlapping flights, at varied and at flat rates."""
    from loadtest.benchmarks.plan import plan_figures

    _print(plan_figures(max(impressions, 1000)), as_json)


@bench.command()
@_impressions(100_000)
@flags.as_json
def replay(impressions: int, as_json: bool) -> None:
    """A replay of all rules on a synthetic log, and on one of ten times the size."""
    from loadtest.benchmarks.replay import replay_figures

    _print(replay_figures(impressions), as_json)


@bench.command()
@_seconds(5)
@_side_by_side
@flags.as_json
def http(seconds: int, rounds: int, beside: Path | None, as_json: bool) -> None:
    """Throughput against a bare ASGI callable, FastAPI and the obvious way. Needs wrk."""
    from loadtest.benchmarks.throughput import throughput_figures

    _print(throughput_figures(seconds, rounds, beside and beside.absolute()), as_json)


@bench.command()
@_seconds(30)
@click.option("--rounds", type=click.IntRange(1, 100), default=3, show_default=True)
@flags.as_json
def job(seconds: int, rounds: int, as_json: bool) -> None:
    """The check of `adalloc loadtest`, with the pricing job and without it, in turns."""
    from loadtest.benchmarks.job import job_figures

    _print(job_figures(seconds, rounds), as_json)


@bench.command()
@_seconds(3)
@_side_by_side
@flags.as_json
def cpu(seconds: int, rounds: int, beside: Path | None, as_json: bool) -> None:
    """CPU for a decision at 1,000 a second, against a bare callable and one SET. Needs Linux."""
    from loadtest.benchmarks.cpu import cpu_figures

    _print(cpu_figures(seconds, rounds, beside and beside.absolute()), as_json)


@bench.command()
@_side_by_side
@flags.as_json
def waits(rounds: int, beside: Path | None, as_json: bool) -> None:
    """A first start, demo and replay with nothing compiled, and first prices after `compile`."""
    from loadtest.benchmarks.waits import waiting_figures

    _print(waiting_figures(rounds, beside and beside.absolute()), as_json)


@bench.command()
@_seconds(30)
@flags.as_json
def latency(seconds: int, as_json: bool) -> None:
    """Latency under Locust: alone, and beside the job, a dashboard and edits."""
    from loadtest.benchmarks.latency import latency_figures

    _print(latency_figures(seconds), as_json)


@bench.command()
@_seconds(600)
@click.option("--rate", type=click.IntRange(1, 100_000), default=3000, show_default=True)
@flags.as_json
def soak(seconds: int, rate: int, as_json: bool) -> None:
    """Start-up time, the first request, and memory over a long run."""
    from loadtest.benchmarks.soak import soak_figures

    _print(soak_figures(seconds, rate), as_json)


@bench.command()
@flags.log
@flags.log_campaigns
@flags.mapping
@_seconds(60)
@click.option("--workers", type=click.IntRange(1), default=2, show_default=True)
@click.option(
    "--shards", type=click.IntRange(1, 16), default=1, help="Above 1, on a cluster of that many."
)
@click.option("--migrate", is_flag=True, help="Move a shard's slot to another node at mid flight.")
@flags.as_json
def live(
    log_file: tuple[Path, ...],
    campaigns_file: Path,
    mapping: Path | None,
    seconds: int,
    workers: int,
    shards: int,
    migrate: bool,
    as_json: bool,
) -> None:
    """Send a log over HTTP as one short flight, and audit the ledger against the answers."""
    from cli.inputs import Inputs
    from loadtest.benchmarks.live import live_figures

    inputs = Inputs(mapping)
    campaigns = inputs.campaigns(campaigns_file)
    with inputs.log(log_file, campaigns) as log:
        impressions = log.read(0, len(log))
    _print(live_figures(impressions, campaigns, seconds, workers, shards, migrate), as_json)


@bench.command()
@click.option("--rate", type=click.IntRange(1, 100_000), default=2000, show_default=True)
@flags.as_json
def failover(rate: int, as_json: bool) -> None:
    """Charges lost when a primary dies under load, with and without waiting for its replica."""
    from loadtest.benchmarks.failover import failover_figures

    _print(failover_figures(rate), as_json)


@bench.command()
@click.option("--days", type=click.IntRange(1, 3660), default=365, show_default=True)
@click.option("--holds", type=click.IntRange(1000), default=1_000_000, show_default=True)
@flags.as_json
def bulk(days: int, holds: int, as_json: bool) -> None:
    """How long a large page, report, backup or edit holds the store up."""
    from loadtest.benchmarks.bulk import bulk_figures

    _print(bulk_figures(days, holds), as_json)


def _print(figures: Iterable[tuple[str, Any]], as_json: bool) -> None:
    from cli.output import print_json

    if as_json:
        return print_json(dict(figures))
    for name, value in figures:
        if isinstance(value, float):
            value = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        click.echo(f"{name}: {value}")
    return None
