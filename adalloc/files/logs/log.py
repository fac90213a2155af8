"""An impression log that is ready to read."""

from adalloc.core.traffic.impressions import NOT_GIVEN, Impressions
from adalloc.files.logs.column_files import ColumnFiles


class ImpressionLog:
    """Impressions in time order. A range is cut to the log's length, as a slice is."""

    def __init__(
        self,
        files: ColumnFiles,
        has_timestamps: bool,
        unknown_bids: int,
        unknown_winners: list[str],
    ) -> None:
        self._files = files
        self.bid_count = files.bid_count
        self.has_timestamps = has_timestamps
        self.has_attributes = files.has_attributes
        self.unknown_bids = unknown_bids  # passed over, and not part of `bid_count`
        self.has_winners = files.has_winners
        self.unknown_winners = unknown_winners  # numbered on from the campaigns

    def __len__(self) -> int:
        return len(self._files)

    def read(self, start: int, stop: int) -> Impressions:
        """Fresh arrays, which the caller may change."""
        impressions = self._files.read_impressions(*self._within(start, stop))
        impressions.floor[impressions.floor == NOT_GIVEN] = 0
        if not self.has_timestamps:
            impressions.time.fill(0.0)
        return impressions

    def impression_ids(self, start: int, stop: int) -> list[str]:
        return list(self._files.read_ids(*self._within(start, stop)).to_pylist())

    def _within(self, start: int, stop: int) -> tuple[int, int]:
        start, stop, _ = slice(start, stop).indices(len(self))
        return start, max(start, stop)
