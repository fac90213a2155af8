"""Batches of rows become runs: neighbouring rows that say the same about their impression.

In a tidy log each run is a whole impression. Only a run's first row is parsed for the user, time
and floor, which at 200 bids an impression saves nearly all of that work.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adalloc.core.arrays import Bools, Indices, Integers
from adalloc.core.campaigns.attributes import END
from adalloc.core.campaigns.parties import Party, column
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import NO_WINNER, NOT_GIVEN, Impressions, as_texts
from adalloc.files.flags import read_flag
from adalloc.files.logs.amounts import read_amounts
from adalloc.files.logs.batch import Batch, Source
from adalloc.files.logs.cells import (
    distinct_texts,
    is_filled,
    read_each,
    refuse_rows,
    to_mask,
    to_optional_text,
    to_text,
)
from adalloc.files.logs.ids import (
    NO_CAMPAIGN,
    UNKNOWN_CAMPAIGN,
    campaign_positions,
    id_texts,
    user_hashes,
)
from adalloc.files.logs.times import Times
from adalloc.files.logs.winners import Winners
from adalloc.files.mapping import AMOUNTS, Dialect
from adalloc.files.numbers import Numbers

_IMPRESSION_COLUMNS = ("impression_id", "user_id", "timestamp", "floor", "attributes")
_OUTCOME_COLUMNS = ("winner", "revenue")


@dataclass(frozen=True)
class Runs:
    impressions: Impressions  # with NaN for a time, and NOT_GIVEN for a floor, that is missing
    ids: pa.Array
    lines: Integers


class RunParser:
    """For the batches of one file, which share a way of writing numbers and dates."""

    def __init__(
        self, source: Source, campaigns: Sequence[Party], point_is_usual: bool, dialect: Dialect
    ) -> None:
        self._dialect = dialect
        self.unknown_bids = 0
        self._known_ids = pa.array([campaign.key for campaign in campaigns], pa.string())
        self._counts_impressions = column(campaigns, lambda c: c.unit == "impressions", False)
        self.winners = Winners(self._known_ids)
        self._times = Times(source, dialect)
        self._numbers = Numbers(lambda: distinct_texts(source, *AMOUNTS["log"]), point_is_usual)

    def parse(self, batch: Batch) -> Runs | None:
        """None if every row is blank."""
        starts = np.flatnonzero(_starts_run(batch))
        heads = batch.take(starts)
        ids = id_texts("impression_id", heads.columns["impression_id"])
        if not is_filled(ids).all():
            return self.parse(_without_blank_rows(batch))
        if not len(batch):
            return None

        campaign = campaign_positions(batch.columns["campaign_id"], self._known_ids)
        value = read_amounts(batch, "value", self._numbers, self._dialect)
        cost = read_amounts(batch, "cost", self._numbers, self._dialect)
        lacks_value = (value == NOT_GIVEN) & (campaign != NO_CAMPAIGN)
        refuse_rows(lacks_value, batch.lines, "value: is missing; write 0 for no bid")
        is_bid = value > 0
        refuse_rows(is_bid & (campaign == NO_CAMPAIGN), batch.lines, "campaign_id: is empty")
        self.unknown_bids += int(np.count_nonzero(is_bid & (campaign == UNKNOWN_CAMPAIGN)))

        has_attributes = _attribute_bytes(batch) > 0
        unshown, winner = _unshown(batch), self.winners.read(heads)
        impressions = Impressions(
            offsets=np.append(starts, len(batch)),
            campaign=campaign,
            value=value,
            cost=np.where(cost == NOT_GIVEN, value, cost),
            user=user_hashes(heads),
            time=self._times.read(heads),
            floor=read_amounts(heads, "floor", self._numbers, self._dialect),
            attributes=as_texts(heads.columns["attributes"].to_pylist())
            if has_attributes.any()
            else None,
            unshown=unshown,
            unseen=None if unshown is None else np.logical_and.reduceat(unshown, starts),
            winner=winner,
            revenue=None if winner is None else self._revenue(heads, winner),
        )
        # Beside attributes, a bid of zero withdraws a stored rate.
        impressions = impressions.keep_bids((is_bid | has_attributes) & (campaign >= 0))
        impressions.cost[self._counts_impressions[impressions.campaign]] = NANOS_PER_UNIT
        return Runs(impressions, ids, heads.lines)

    def _revenue(self, heads: Batch, winner: Indices) -> Integers:
        """The rows of bids that lost may say 0."""
        revenue = read_amounts(heads, "revenue", self._numbers, self._dialect)
        return np.where((winner == NO_WINNER) & (revenue == 0), NOT_GIVEN, revenue)


def _unshown(batch: Batch) -> Bools | None:
    """An empty cell counts as shown."""
    if "shown" not in batch.columns or batch.columns["shown"].null_count == len(batch):
        return None
    text, unshown = to_optional_text(batch.columns["shown"]), np.zeros(len(batch), np.bool_)
    flags = read_each(
        "shown", text, batch.lines, is_filled(text), lambda cell: read_flag(cell.removesuffix(".0"))
    )
    unshown[is_filled(text)] = np.logical_not(flags)
    return unshown


def _attribute_bytes(batch: Batch) -> Integers:
    if "attributes" not in batch.columns:
        return np.zeros(len(batch), np.int64)
    return np.asarray(pc.binary_length(batch.columns["attributes"]))


def _starts_run(batch: Batch) -> Bools:
    starts = np.zeros(len(batch), bool)
    starts[:1] = True
    for name in _IMPRESSION_COLUMNS + _OUTCOME_COLUMNS * ("winner" in batch.columns):
        column = batch.columns.get(name)
        if column is None or column.null_count == len(column):
            continue
        if pa.types.is_dictionary(column.type):
            column = column.indices
        starts[1:] |= to_mask(pc.not_equal(column[1:], column[:-1]))
        if column.null_count:
            starts[1:] |= np.diff(to_mask(column.is_null()))
    return starts


def _without_blank_rows(batch: Batch) -> Batch:
    has_id = is_filled(id_texts("impression_id", batch.columns["impression_id"]))
    nameless = batch.take(np.flatnonzero(~has_id))
    plain = (column for name, column in nameless.columns.items() if name != "attributes")
    filled = np.any([is_filled(to_text(column)) for column in plain], axis=0)
    filled |= _attribute_bytes(nameless) > len(END)
    refuse_rows(filled, nameless.lines, "impression_id: is empty")
    return batch.take(np.flatnonzero(has_id))
