"""Reading the files that commands are given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from adalloc.core.campaigns.parties import Party, campaigns_among
from adalloc.core.errors import InputError
from adalloc.files.campaigns.reading import Filed, read_campaigns, read_filed
from adalloc.files.mapping import OUR_OWN, Dialect, read_mapping
from cli.output import progress, say

if TYPE_CHECKING:
    from adalloc.files.logs import ImpressionLog


_QUIET_SECONDS = 10  # so that a refusal is, as a rule, the only line
_PLACES_LOOKED_AT, _LOOKED_AT_EACH = 200, 250


class Inputs:
    """What a file needed assuming or leaving out is said once it has been read."""

    def __init__(self, mapping: Path | None, tell: Callable[[str], None] = say) -> None:
        self._dialects = read_mapping(mapping) if mapping else {}
        self._tell = tell

    def campaigns(self, path: Path) -> list[Party]:
        with self._dialect("campaigns", str(path)) as dialect:
            return read_campaigns(path, dialect)

    def filed(self, path: Path) -> list[Filed]:
        with self._dialect("campaigns", str(path)) as dialect:
            return read_filed(path, dialect)

    @contextmanager
    def log(self, paths: Sequence[Path], campaigns: Sequence[Party]) -> Iterator["ImpressionLog"]:
        from adalloc.files.logs import open_log  # late: `serve` needs no Arrow

        name = f"{paths[0]}{', ...' * (len(paths) > 1)}"
        with ExitStack() as stack:
            with self._dialect("log", name) as dialect:
                with progress("Reading the log", quiet_for=_QUIET_SECONDS) as report:
                    log = stack.enter_context(open_log(paths, campaigns, report, dialect))
                if log.unknown_bids and not log.bid_count and not log.has_attributes:
                    raise InputError(
                        f"{name}: campaign_id: none of its bids is for a campaign "
                        "in the campaign file"
                    )
                if log.unknown_bids:
                    dialect.note(f"passed over {log.unknown_bids:,} bids for unknown campaigns")
                for advice in _about_targeting(log, campaigns):
                    dialect.note(advice)
            yield log

    @contextmanager
    def _dialect(self, part: str, name: str) -> Iterator[Dialect]:
        notes: list[str] = []
        yield replace(self._dialects.get(part, OUR_OWN), note=notes.append)
        for note in dict.fromkeys(notes):
            self._tell(f"{name}: {note}")


def _about_targeting(log: "ImpressionLog", parties: Sequence[Party]) -> Iterator[str]:
    from adalloc.core.traffic.impressions import Impressions
    from adalloc.core.traffic.matcher import Matcher
    from adalloc.core.traffic.vocabulary import unmatched

    campaigns = {n: each for n, each in campaigns_among(parties).items() if any(each.audience)}
    if not log.has_attributes:
        return
    if not log.bid_count and not any(each.rate_nanos for each in campaigns.values()):
        yield "has no bids, and no campaign has a cpm"
    if campaigns:
        firsts = range(0, len(log), max(len(log) // _PLACES_LOOKED_AT, _LOOKED_AT_EACH))
        some = Impressions.join([log.read(first, first + _LOOKED_AT_EACH) for first in firsts])
        (matcher := Matcher()).define(campaigns)
        for number, cause in sorted(unmatched(matcher, campaigns, some.texts).items()):
            yield f"{campaigns[number].id!r} matches nothing: {cause}"


def check_output(path: Path | None, *inputs: Path | None) -> None:
    """Fail before the long part, and never write over an input."""
    if path is None:
        return
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{path}: is not a file in an existing folder")
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten")
