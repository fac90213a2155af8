"""A replay's winners as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from adalloc.core.arrays import Indices
from adalloc.core.campaigns.parties import Party
from adalloc.files.logs import ImpressionLog
from adalloc.files.tables.spreadsheet import as_text
from replay.serving import UNSOLD


class DecisionWriter:
    def __init__(
        self, path: Path, log: ImpressionLog, parties: Sequence[Party], reverse: bool
    ) -> None:
        self._path = path
        self._log = log
        self._ids = [as_text(campaign.id) for campaign in parties]
        self._reverse = reverse

    def __enter__(self) -> Self:
        self._file = self._path.open("w", encoding="utf-8", newline="")
        self._csv = csv.writer(self._file)
        self._csv.writerow(["impression_id", "campaign_id"])
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, start: int, winners: Indices) -> None:
        stop, total = start + len(winners), len(self._log)
        if self._reverse:
            impressions = self._log.impression_ids(total - stop, total - start)[::-1]
        else:
            impressions = self._log.impression_ids(start, stop)
        self._csv.writerows(
            (as_text(impression), self._ids[winner])
            for impression, winner in zip(impressions, winners.tolist(), strict=True)
            if winner != UNSOLD
        )
