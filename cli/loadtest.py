"""`adalloc loadtest`."""

from pathlib import Path

import click

from cli import flags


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
@flags.as_json
@flags.config
def loadtest(url: str | None, rate: int, seconds: int, as_json: bool, config: Path | None) -> None:
    """Check latency with Locust. Fails if p99 is over 5 ms or any request fails.

    It then measures a do-nothing server too, and says whether the host or the service is the cause.

    With --url, it adds 700 campaigns named loadtest-* to that service, and deletes them afterwards.

    \b
    Example:
      adalloc loadtest --rate 1000 --seconds 30
    """
    from cli.output import print_json, print_table, progress
    from cli.settings import Settings
    from loadtest.check import MAX_P99_MS, blame, load_test
    from loadtest.steal import StealMeter
    from loadtest.target import Target

    settings = Settings.load(config)
    target = Target(url, settings.token, settings.admin_token) if url else None
    with progress("Sending"):
        steal = StealMeter()
        result, stolen = load_test(target, rate, seconds), steal.share()
    if as_json:
        print_json(result._asdict())
    else:
        print_table(
            ["figure", "value"],
            ([name, f"{value:,.6g}"] for name, value in result._asdict().items()),
        )
    if result.failures or result.p99_ms > MAX_P99_MS:
        with progress("Measuring a do-nothing server"):
            cause = blame(result, stolen, rate, seconds)
        raise click.ClickException(
            f"p99 is {result.p99_ms:.2f} ms (limit {MAX_P99_MS}), with {result.failures} failures. "
            f"{cause}"
        )
