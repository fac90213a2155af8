"""`adalloc demo`."""

import os

import click

from cli.environment import is_a_link


def _default_port() -> str:
    given = os.environ.get("ADALLOC_PORT", "")
    return given if given and not is_a_link("port", given) else "8000"


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=_default_port, show_default="8000")
@click.option(
    "--minutes",
    type=click.FloatRange(0.05, 1440),
    default=60,
    show_default=True,
    help="How long it runs.",
)
def demo(port: int, minutes: float) -> None:
    """A synthetic publisher in the middle of its month, with live traffic and one deal in trouble.

    Its data is thrown away when the time is up or you press Ctrl-C.

    \b
    Example:
      adalloc demo --port 8080
    """
    import signal
    import time
    from contextlib import ExitStack, suppress

    from cli.output import progress, show_start

    show_start()
    from loadtest.demo import demo_service, send_traffic
    from replay.synthetic.month_so_far import month_so_far

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up then too
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        with progress("Drawing the month so far"):
            past = month_so_far(time.time())
        with progress("Starting the service"):
            service = stack.enter_context(demo_service(port, *past))
        click.echo(f"The demo is running. Open {service.url}/ (Ctrl-C stops it).")
        click.echo(f"A page with its ads is at {service.url}/news")
        send_traffic(service, past.month, 60 * minutes)
