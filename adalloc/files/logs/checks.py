"""What can only be checked once a log's impressions are whole."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from adalloc.core.campaigns.parties import Party
from adalloc.core.errors import InputError
from adalloc.files.logs.batch import Source
from adalloc.files.logs.cells import refuse_rows, to_mask
from adalloc.files.logs.column_files import ColumnFiles
from adalloc.files.logs.ids import id_texts
from adalloc.files.problems import LineError, quote

# The years 2015 to 2050 in a spreadsheet's count of days, or part of 1 January 1970 in seconds.
_FIRST_DAY_NUMBER, _LAST_DAY_NUMBER = 42_005, 55_154


def check_timestamps(files: ColumnFiles) -> bool:
    """Whether the impressions have timestamps. Either all do, or none."""
    times = files.read("time")
    is_missing = np.isnan(times)
    if is_missing.all():
        return False
    if is_missing.any():
        refuse_rows(is_missing, files.read("line"), "timestamp: is empty, but others are given")
    if times[0] >= _FIRST_DAY_NUMBER and times[-1] <= _LAST_DAY_NUMBER:
        raise LineError(
            files.read("line", 0, 1)[0],
            f"timestamp: {times[0]:g} looks like a spreadsheet's day number; format it as a date",
        )
    return True


def check_single_bids(files: ColumnFiles, campaigns: Sequence[Party], source: Source) -> None:
    for start, stop in files.chunks():
        offsets = files.read("bid_offset", start, stop + 1)
        pairs = np.repeat(np.arange(start, stop) * len(campaigns), np.diff(offsets))
        pairs += files.read("campaign", offsets[0], offsets[-1])
        pairs.sort()
        repeats = pairs[1:][pairs[1:] == pairs[:-1]]
        if len(repeats):
            impression, campaign = divmod(int(repeats[0]), len(campaigns))
            [impression_id] = files.read_ids(impression, impression + 1).to_pylist()
            raise _second_bid(source, impression_id, campaigns[campaign].id)


def _second_bid(source: Source, impression_id: str, campaign_id: str) -> InputError:
    """Reads the file again for the lines, which are too many to keep for every bid."""
    lines: list[int] = []
    for batch in source():
        matches = [
            to_mask(pc.equal(id_texts(name, batch.columns[name]), wanted))
            for name, wanted in (("impression_id", impression_id), ("campaign_id", campaign_id))
        ]
        lines += batch.lines[np.all(matches, axis=0)].tolist()
        if len(lines) > 1:
            break
    cause = f"campaign_id: {quote(campaign_id)} bids twice in impression {quote(impression_id)}"
    return LineError(
        lines[:2][-1], f"{cause}; keep one bid, or say `repeats: skip` in a --mapping file"
    )
