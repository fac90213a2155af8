"""The entry point. Commands import their programs late, so that `--help` appears at once."""

import os
import sys

import click

from adalloc.core.errors import AdallocError
from cli import (
    backup,
    bench,
    campaigns,
    compile,
    demo,
    forecast,
    history,
    init,
    inventory,
    loadtest,
    price,
    replay,
    report,
    serve,
    stability,
    synth,
)

_LOADTEST_EXTRA = ("locust", "psutil")
_INTERRUPTED = 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="adalloc", message="adalloc %(version)s")
def adalloc() -> None:
    """Pick the campaign for each ad impression, so that revenue is highest and no budget is passed.

    \b
    Examples:
      adalloc demo
      adalloc serve --campaigns campaigns.yaml
      adalloc replay impressions.csv --campaigns campaigns.csv
    """


for command in (
    serve.serve,
    price.price,
    init.init,
    compile.compile,
    stability.stability,
    replay.replay,
    history.history,
    forecast.forecast,
    inventory.inventory,
    synth.synth,
    campaigns.campaigns,
    report.report,
    backup.backup,
    backup.restore,
    loadtest.loadtest,
    demo.demo,
    bench.bench,
):
    adalloc.add_command(command)


def main() -> None:
    try:
        sys.exit(adalloc.main(prog_name="adalloc", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", _INTERRUPTED)
    except AdallocError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ModuleNotFoundError as error:
        if error.name not in _LOADTEST_EXTRA:
            raise
        _fail(f"this needs {error.name}; in adalloc's folder, run: pip install '.[loadtest]'")


def _fail(message: str, code: int = 1) -> None:
    click.echo(f"adalloc: {' '.join(message.split(os.linesep))}", err=True)
    sys.exit(code)
