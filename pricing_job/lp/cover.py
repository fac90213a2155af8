"""Which cells each row of an LP covers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Bools, Floats, Integers


class RowsOfCells(NamedTuple):
    """For kernels: each cell's rows lie between two offsets, with what a unit uses of them."""

    offsets: Integers
    row: Integers
    use: Floats


class Cover:
    def __init__(self, matrix: Any) -> None:
        """`matrix` is sparse, with what a unit of a cell uses of a row: as a rule, 1."""
        self.matrix = sparse.csr_array(matrix)
        self.matrix.eliminate_zeros()
        self._by_cell = sparse.csr_array(self.matrix.T)
        self.rows, self.cells = self.matrix.shape

    @classmethod
    def plain(cls, cells: int) -> "Cover":
        """A row for each cell."""
        return cls.of_runs(np.arange(cells), np.arange(cells) + 1, cells)

    @classmethod
    def of_runs(cls, first: Integers, after: Integers, cells: int) -> "Cover":
        """Each row covers the cells from its `first` up to its `after`."""
        starts = np.concatenate([[0], np.cumsum(after - first)])
        columns = np.repeat(first - starts[:-1], after - first) + np.arange(starts[-1])
        return cls(sparse.csr_array((np.ones(len(columns)), columns, starts), (len(first), cells)))

    @classmethod
    def of_cells(cls, covered: Sequence[Integers], use: Floats) -> "Cover":
        """A row for each list of cells. `use` is what a unit of each cell uses of its rows."""
        cells = np.concatenate([np.empty(0, np.int64), *covered])
        starts = np.cumsum([0, *map(len, covered)])
        return cls(sparse.csr_array((use[cells], cells, starts), (len(covered), len(use))))

    def beside(self, other: "Cover") -> "Cover":
        return Cover(sparse.block_diag([self.matrix, other.matrix])) if other.rows else self

    def above(self, other: "Cover") -> "Cover":
        """`other` may cover only the first cells."""
        below = other.matrix
        below = sparse.csr_array(
            (below.data, below.indices, below.indptr), (other.rows, self.cells)
        )
        return Cover(sparse.vstack([self.matrix, below])) if other.rows else self

    def by_row(self, of_cells: Floats) -> Floats:
        return np.asarray(self.matrix @ of_cells)

    def by_cell(self, of_rows: Floats) -> Floats:
        return np.asarray(self._by_cell @ of_rows)

    def sum_by_row(self, of_cells: Floats) -> Floats:
        """Each covered cell counts once."""
        return np.asarray(self.matrix.sign() @ of_cells)

    def highest_price_by_row(self, of_cells: Floats) -> Floats:
        """The least that gives each of its cells that price. Zero for a row without a cell."""
        return _highest(self.matrix, of_cells[self.matrix.indices] / self.matrix.data)

    def highest_by_cell(self, of_rows: Floats) -> Floats:
        return _highest(self._by_cell, of_rows[self._by_cell.indices])

    @property
    def rows_of_cells(self) -> RowsOfCells:
        offsets, row = self._by_cell.indptr, self._by_cell.indices
        return RowsOfCells(offsets.astype(np.int64), row.astype(np.int64), self._by_cell.data)

    @property
    def overlapping(self) -> Bools:
        """The rows that share a cell with another."""
        rows_of_cell = np.diff(self._by_cell.indptr).astype(np.float64)
        return _highest(self.matrix, rows_of_cell[self.matrix.indices]) > 1


def _highest(matrix: Any, entries: Floats) -> Floats:
    highest, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    highest[filled] = np.maximum.reduceat(entries, matrix.indptr[:-1][filled])
    return highest
