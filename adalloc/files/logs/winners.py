"""What a log says was served."""

import numpy as np
import pyarrow as pa

from adalloc.core.arrays import Indices
from adalloc.core.traffic.impressions import NO_WINNER
from adalloc.files.logs.batch import Batch
from adalloc.files.logs.cells import to_optional_text
from adalloc.files.logs.ids import UNKNOWN_CAMPAIGN, campaign_positions, id_texts

_YES, _NO = {"true", "yes", "1"}, {"false", "no", "0", ""}


class Winners:
    """For the batches of one log. Those that are no campaigns get the numbers after the last."""

    def __init__(self, known_ids: pa.Array) -> None:
        self._known_ids = known_ids
        self.unknown: dict[str, int] = {}

    def read(self, batch: Batch) -> Indices | None:
        column = batch.columns.get("winner")
        if column is None or column.null_count == len(column):
            return None
        encoded = to_optional_text(id_texts("winner", column)).dictionary_encode()
        ids, rows = encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
        if not (self._numbers_of_known(ids) >= 0).any() and {*map(str.lower, ids)} <= _YES | _NO:
            # The column marks the row of the bid that won.
            has_won = np.array([each.lower() in _YES for each in ids])[rows]
            bidders = id_texts("campaign_id", batch.columns["campaign_id"]).dictionary_encode()
            numbers = self._numbers(bidders.dictionary.to_pylist())[np.asarray(bidders.indices)]
            return np.where(has_won, numbers, NO_WINNER).astype(np.int32)
        return np.take(self._numbers(ids), rows)

    def _numbers(self, ids: list[str]) -> Indices:
        numbers = self._numbers_of_known(ids).copy()
        for place in np.flatnonzero(numbers == UNKNOWN_CAMPAIGN):
            unused = len(self._known_ids) + len(self.unknown)
            numbers[place] = self.unknown.setdefault(ids[place], unused)
        return np.maximum(numbers, NO_WINNER)

    def _numbers_of_known(self, ids: list[str]) -> Indices:
        return campaign_positions(pa.array(ids, pa.string()), self._known_ids)
