"""Reading the files that commands are given."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from adalloc.core.campaign import Campaign
from adalloc.core.errors import InputError
from adalloc.files.logs import ImpressionLog, open_log
from cli.output import progress, say


@contextmanager
def read_log(path: Path, campaigns: Sequence[Campaign]) -> Iterator[ImpressionLog]:
    with ExitStack() as stack:
        with progress("Reading the log") as report:
            log = stack.enter_context(open_log(path, campaigns, report))
        if log.unknown_bids and not log.bid_count:
            raise InputError(
                f"{path}: campaign_id: none of its bids is for a campaign in the campaign file"
            )
        if log.unknown_bids:
            say(f"{path}: passed over {log.unknown_bids:,} bids for unknown campaigns")
        yield log


def check_output(path: Path | None, *inputs: Path | None) -> None:
    """Fail before the long part, and never write over an input."""
    if path is None:
        return
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{path}: is not a file in an existing folder")
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten")
