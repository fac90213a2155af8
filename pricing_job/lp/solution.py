"""What is asked of a solve, and what it returns."""

from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from adalloc.core.arrays import Floats
from adalloc.core.money import NANOS_PER_UNIT
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.certificate import relative_gap
from pricing_job.lp.exact import Backend

Method = Literal["smoothed", "glop", "pdlp"]
# From best to worst. `soft` says that OR-Tools had no answer, but the presolve's prices will do.
Status = Literal[
    "optimal", "good_enough", "soft", "uncertified", "gap_not_closed", "solver_failed", "time_limit"
]

# Times the gap that is asked for. A stage that leaves a gap over the first has mostly stalled, as
# where guarantees are overbooked. Ten more would take minutes, while old prices grow older.
_GOOD_ENOUGH, _LATE_ENOUGH = 100, 1000
_WIDEST_GAP = 0.1


@dataclass(frozen=True)
class SolverOptions:
    method: Method = "smoothed"  # the other two give the whole LP to that solver
    gap: float = 1e-4
    seconds: float = inf
    certify: bool = True  # false ends as `uncertified`, with soft prices that nothing has checked
    accepts_wider_gap: bool = False  # true may end as `good_enough`

    def enough_gap(self, is_late: bool) -> float:
        """A slow solve may end at this gap. It `is_late` after its first stage."""
        wider = self.gap * (_LATE_ENOUGH if is_late else _GOOD_ENOUGH) * self.accepts_wider_gap
        return max(self.gap, min(wider, _WIDEST_GAP))

    @property
    def backend(self) -> Backend:
        return "pdlp" if self.method == "pdlp" else "glop"


class Soft(NamedTuple):
    """The smoothed dual's optimum at the temperature of serving, which shares near-ties out."""

    prices: Floats  # of all rows; what a later solve can start from
    usage: Floats  # of each cell
    shared: Floats  # its usage, each bid's counted by the share of the impression that others get
    unused: Floats  # what each row that has a price leaves of its limit, which is nearly zero
    allocation: Allocation  # of the bids in contention


@dataclass(frozen=True)
class Solution:
    """Amounts are revenue in units of money. The optimum lies between `primal` and `dual_bound`."""

    prices: Floats  # of the budgets; the bound also counts those of the partitions
    solver: Method  # whose duals they are, or `smoothed` for the presolve's prices
    delivery: Floats  # what each cell uses in the primal, in nano-units
    soft: Soft
    primal: float
    dual_bound: float
    status: Status
    seconds: float

    @property
    def gap(self) -> float:
        return relative_gap(self.primal * NANOS_PER_UNIT, self.dual_bound * NANOS_PER_UNIT)

    @property
    def can_be_served(self) -> bool:
        return self.status in ("optimal", "good_enough", "soft")
