"""`adalloc bench`: the commands behind the figures in the docs."""

from collections.abc import Callable, Iterable
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from adalloc.core.errors import InputError
from cli import flags

Figures = Iterable[tuple[str, Any]]


@click.group()
def bench() -> None:
    """Measure speed and revenue. Run these on a quiet machine.

    \b
    Examples:
      adalloc bench http
      adalloc bench solver --json
    """


def _benchmark(measure: Callable[..., Figures]) -> click.Command:
    """A command that prints each figure as soon as it is measured."""

    @wraps(measure)
    def run(as_json: bool, **options: Any) -> None:
        from cli.output import print_json

        if as_json:
            return print_json(dict(measure(**options)))
        for name, value in measure(**options):
            if isinstance(value, float):
                value = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
            click.echo(f"{name}: {value}")
        return None

    return bench.command()(flags.as_json(run))


def _count(
    name: str, default: int, least: int = 1, most: int | None = None
) -> Callable[[Any], Any]:
    return click.option(name, type=click.IntRange(least, most), default=default, show_default=True)


_seconds = partial(_count, "--seconds", most=86_400)
_impressions = partial(_count, "--impressions", least=100)
_rate = partial(_count, "--rate", most=100_000)
_rounds = _count("--rounds", 3, most=100)
_beside = click.option(
    "--beside",
    type=click.Path(exists=True, dir_okay=False, executable=True, path_type=Path),
    callback=lambda _context, _option, path: path and path.absolute(),
    help="The adalloc command of another release, to run side by side.",
)


@_benchmark
@_impressions(52_000)
def solver(impressions: int) -> Figures:
    """The LP: cold, warm, at its hardest, against PDLP, and on ten times the sample."""
    from loadtest.benchmarks.solver import solver_figures

    return solver_figures(impressions)


@_benchmark
@_impressions(50_000)
def plan(impressions: int) -> Figures:
    """A warm solve for a month of overlapping flights, at varied and at flat rates."""
    from loadtest.benchmarks.plan import plan_figures

    return plan_figures(max(impressions, 1000))


@_benchmark
@_impressions(100_000)
def replay(impressions: int) -> Figures:
    """A replay of all rules on a synthetic log, and on one of ten times the size."""
    from loadtest.benchmarks.replay import replay_figures

    return replay_figures(impressions)


@_benchmark
@_seconds(5)
@_rounds
@_beside
def http(seconds: int, rounds: int, beside: Path | None) -> Figures:
    """Throughput against a bare ASGI callable, FastAPI and the obvious way. Needs wrk."""
    from loadtest.benchmarks.throughput import throughput_figures

    return throughput_figures(seconds, rounds, beside)


@_benchmark
@_seconds(30)
@_rounds
def job(seconds: int, rounds: int) -> Figures:
    """The check of `adalloc loadtest`, with the pricing job and without it, in turns."""
    from loadtest.benchmarks.job import job_figures

    return job_figures(seconds, rounds)


@_benchmark
@_seconds(3)
@_rounds
@_beside
def cpu(seconds: int, rounds: int, beside: Path | None) -> Figures:
    """CPU for a decision at 1,000 a second, against a bare callable and one SET. Needs Linux."""
    from loadtest.benchmarks.cpu import cpu_figures

    return cpu_figures(seconds, rounds, beside)


@_benchmark
@_rounds
@_beside
def waits(rounds: int, beside: Path | None) -> Figures:
    """A first start, demo and replay with nothing compiled, and first prices after `compile`."""
    from loadtest.benchmarks.waits import waiting_figures

    return waiting_figures(rounds, beside)


@_benchmark
@_seconds(30)
def latency(seconds: int) -> Figures:
    """Latency under Locust: alone, and beside the job, a dashboard and edits."""
    from loadtest.benchmarks.latency import latency_figures

    return latency_figures(seconds)


@_benchmark
@_seconds(600)
@_rate(3000)
def soak(seconds: int, rate: int) -> Figures:
    """Start-up time, the first request, and memory over a long run."""
    from loadtest.benchmarks.soak import soak_figures

    return soak_figures(seconds, rate)


@_benchmark
@flags.log
@flags.log_campaigns
@flags.mapping
@_seconds(60)
@_count("--workers", 2)
@click.option(
    "--shards", type=click.IntRange(1, 16), default=1, help="Above 1, on a cluster of that many."
)
@click.option("--migrate", is_flag=True, help="Move a shard's slot to another node at mid flight.")
def live(
    log_file: tuple[Path, ...], campaigns_file: Path, mapping: Path | None, **flight: Any
) -> Figures:
    """Send a log over HTTP as one short flight, and audit the ledger against the answers."""
    from cli.inputs import Inputs
    from loadtest.benchmarks.live import live_figures

    inputs = Inputs(mapping)
    campaigns = inputs.campaigns(campaigns_file)
    with inputs.log(log_file, campaigns) as log:
        impressions = log.read(0, len(log))
    return live_figures(impressions, campaigns, **flight)


@_benchmark
@flags.log
@flags.log_campaigns
@click.option("--train", type=flags.PATH, required=True, help="The log of the week before.")
@flags.mapping
def steps(
    log_file: tuple[Path, ...], campaigns_file: Path, train: Path, mapping: Path | None
) -> Figures:
    """Replay a log of some weeks with its traffic thinned, so that it steps up or down."""
    from cli.inputs import Inputs
    from loadtest.benchmarks.steps import step_figures

    inputs = Inputs(mapping)
    campaigns = inputs.campaigns(campaigns_file)
    with inputs.log(log_file, campaigns) as log, inputs.log([train], campaigns) as before:
        if not (log.has_timestamps and before.has_timestamps):
            raise InputError("timestamp: both logs need them")
        return step_figures(log.read(0, len(log)), before.read(0, len(before)), campaigns)


@_benchmark
@_rate(2000)
def failover(rate: int) -> Figures:
    """Charges lost when a primary dies under load, with and without waiting for its replica."""
    from loadtest.benchmarks.failover import failover_figures

    return failover_figures(rate)


@_benchmark
@_count("--days", 365, most=3660)
@_count("--holds", 1_000_000, least=1000)
def bulk(days: int, holds: int) -> Figures:
    """How long a large page, report, backup or edit holds the store up."""
    from loadtest.benchmarks.bulk import bulk_figures

    return bulk_figures(days, holds)
