"""The box-step method: OR-Tools solves the LP within a box of prices around the presolve's.

A dual that ends at a wall of the box wants to go further. The box then moves there, and grows.
"""

import numpy as np

from adalloc.core.arrays import Bools, Floats
from pricing_job.lp.allocation import Allocation
from pricing_job.lp.certificate import Certificate
from pricing_job.lp.contest import Contest
from pricing_job.lp.exact import PriceBox
from pricing_job.lp.smoothing import SmoothedDual
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.stopwatch import Stopwatch

# GLOP solves this many bids within about half a second. Its time grows faster than their number.
MOST_BIDS = 40_000

_MOST_BOXES = 12
# A box of one temperature leaves about this share of the bids that the presolve had in contention.
_LEFT_IN_A_BOX = 0.1
# From one box to the next, a price at a wall gets at least the first factor. All get up to the
# second, while few bids are left.
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 10.0
_ROUNDING = 1e-7  # of a limit


class BoxSteps:
    def __init__(
        self,
        smoothed: SmoothedDual,
        certificate: Certificate,
        options: SolverOptions,
        watch: Stopwatch,
    ) -> None:
        self.has_failed = False  # OR-Tools has once had no answer
        self.enough_gap = options.enough_gap(is_late=False)
        self._smoothed, self._certificate = smoothed, certificate
        self._options, self._watch = options, watch
        self._effort = 0  # the bids of all boxes so far

    @property
    def is_done(self) -> bool:
        """Where a wider gap is accepted, it will do once OR-Tools has had a good deal of work."""
        is_slow = self._effort > MOST_BIDS / 2
        wanted = self.enough_gap if is_slow else self._options.gap
        return self._certificate.gap(self._certificate.duals) <= wanted

    def solve_whole(self) -> None:
        least, most = self._smoothed.range
        self._solve(self._contest(PriceBox(least, self._certificate.presolved.prices, most)))

    def finish(self, temperature: float, contenders: int) -> None:
        """From where a stage of the presolve has ended, with that many bids in contention."""
        smoothed, centre = self._smoothed, self._certificate.presolved.prices
        left = _LEFT_IN_A_BOX * contenders
        radius = temperature * smoothed.size(centre) * _growth(left, MOST_BIDS, 1.0)
        # As in the presolve, a row without a price has to be exceeded before it may move.
        radius[smoothed.overlapping & (centre == 0)] = 0
        box = self._box(centre, radius)
        if left < 10 * MOST_BIDS and len(contest := self._contest(box)) <= MOST_BIDS:
            self._step_on(contest, radius, temperature)
        elif self._certificate.gap(self._certificate.presolved) <= self.enough_gap:
            self._solve_part(box, contenders // MOST_BIDS + 1)

    def _step_on(self, contest: Contest, radius: Floats, temperature: float) -> None:
        """Until no wall binds, the gap is closed, or too many bids are left."""
        for _ in range(_MOST_BOXES):
            if (found := self._solve(contest)) is None or self.is_done:
                return
            allocation, duals = found
            if not (at_wall := self._at_wall(allocation, contest.box)).any():
                return
            may_move = at_wall | (radius > 0) | (len(contest) < MOST_BIDS / 3)
            radius = np.maximum(radius, temperature * self._smoothed.size(duals) * may_move)
            radius *= _growth(len(contest), MOST_BIDS / 4, np.where(at_wall, _LEAST_GROWTH, 1.0))
            contest = self._contest(self._box(duals, radius))
            if len(contest) > MOST_BIDS:
                self._effort += len(contest)
                return

    def _solve_part(self, box: PriceBox, step: int) -> None:
        """Where ties leave too many bids in any box, OR-Tools gets every `step`th impression.

        Its limits are what the best allocation spends on those, so the part has the same ties to
        break as the whole. Its duals are certified on the whole, like any others.
        """
        smoothed, (bids, shares) = self._smoothed, self._certificate.primal.allocation
        cover, part = smoothed.cover, np.arange(0, bids.impressions, step)
        usage = Allocation(bids.take(part), shares[bids.bids_of(part)]).totals(cover.cells).usage
        contest = Contest(smoothed.bids.take(part), smoothed.highest_values[part], cover, box)
        self._effort += step * len(contest)
        self._ask_or_tools(contest, cover.by_row(usage))

    def _solve(self, contest: Contest) -> tuple[Allocation, Floats] | None:
        self._effort += len(contest)
        if found := self._ask_or_tools(contest, self._smoothed.limits):
            self._certificate.offer_allocation(found[0])
        return found

    def _ask_or_tools(self, contest: Contest, limits: Floats) -> tuple[Allocation, Floats] | None:
        self._watch.check()
        if found := contest.solve(limits, self._options.backend, self._watch.left):
            self._certificate.offer_duals(found[1])
        else:
            self.has_failed = True
            self._watch.check()
        return found

    def _at_wall(self, allocation: Allocation, box: PriceBox) -> Bools:
        cover, limits = self._smoothed.cover, self._smoothed.limits
        least, most = self._smoothed.range
        unused = limits - cover.by_row(allocation.totals(cover.cells).usage)
        has_room_to_move = np.where(unused > 0, box.lowest > least, box.highest < most)
        return np.asarray(has_room_to_move & (np.abs(unused) > _ROUNDING * limits))

    def _box(self, centre: Floats, radius: Floats) -> PriceBox:
        least, most = self._smoothed.range
        lowest, highest = np.maximum(centre - radius, least), np.minimum(centre + radius, most)
        return PriceBox(lowest, centre, highest)

    def _contest(self, box: PriceBox) -> Contest:
        smoothed = self._smoothed
        return Contest(smoothed.bids, smoothed.highest_values, smoothed.cover, box)


def _growth(bids: float, wanted: float, least: Floats | float) -> Floats:
    """The factor on a box's radius that brings its bids near to those wanted."""
    return np.asarray(np.clip(wanted / max(bids, 1), least, _MOST_GROWTH))
