"""The hindsight bound: no rule, however much it knew, could earn more on this log and meet its
guarantees."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from adalloc.core.arrays import Floats, Integers
from adalloc.core.campaigns.parties import advertiser_numbers, binding_caps, campaigns_among, column
from adalloc.core.days import midnights
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions, offsets_of
from pricing_job.lp import passes
from pricing_job.lp.certificate import dual_bound
from pricing_job.lp.cover import Cover
from pricing_job.lp.goals import BONUS, fair_shortfalls, with_bonus
from pricing_job.lp.problem import Bids, Problem, Scale
from pricing_job.lp.solution import SolverOptions
from pricing_job.lp.solver import solve
from pricing_job.planning.future.partitions import Partitions
from pricing_job.planning.offline.whole_log import WholeLog
from replay.goals import flights_in

_MAX_BIDS_IN_MEMORY = 25_000_000
_OPTIONS = SolverOptions(gap=2e-5, seconds=120)


def hindsight_bound(log: WholeLog) -> float:
    """A dual bound of the whole log's LP, in units of money.

    Any prices give a valid bound. A log too large for memory gets them from a sample, and is then
    read once more to add the bound up; that one leaves frequency caps out, and so is looser.
    """
    sample, days = log.sample(log.fitting(_MAX_BIDS_IN_MEMORY)), _Days(log)
    share = len(sample) / len(log.stream)
    cover, limits = _with_shared_rows(log, days)
    problem = Problem(days.bids(sample), limits * share, cover)
    if share == 1:
        partitions = Partitions.of(sample, binding_caps(log.parties))
        problem = partitions.limit(problem, days.campaign_of_cell)
    problem, bonus = _with_goals(problem, days.goals)
    solution = solve(problem, _OPTIONS)
    if share == 1:
        return solution.dual_bound
    owed = float(problem.neutral[days.goals] @ problem.budgets[days.goals]) / share
    parts = (with_bonus(days.bids(block), bonus) for block in log.blocks())
    return (
        dual_bound(parts, cover, solution.prices, problem.budgets / share) - owed
    ) / NANOS_PER_UNIT


def _with_goals(problem: Problem, goals: Integers) -> tuple[Problem, Floats]:
    """Any bonus gives a valid bound, once that of the goals in full is taken off again."""
    cover, neutral = problem.cover, np.zeros(len(problem.limits))
    if not len(goals):
        return problem, np.zeros(cover.cells)
    shortfalls = fair_shortfalls(problem, goals, problem.budgets[goals]).by_goal
    problem = problem.with_budgets(goals, np.maximum(problem.budgets[goals] - shortfalls, 0))
    bids = problem.bids
    highest, (value, cost, _) = bids.highest_values(), passes.cell_totals(bids, cover.cells)
    count = np.bincount(bids.cell, minlength=cover.cells).astype(np.float64)
    neutral[goals] = (
        BONUS * highest.max() * cover.by_row(count) / np.maximum(cover.by_row(cost), 1)
    )[goals]
    bonus = cover.by_cell(neutral)
    return replace(
        problem, bids=with_bonus(bids, bonus), scale=Scale(highest, value, neutral)
    ), bonus


def _with_shared_rows(log: WholeLog, days: "_Days") -> tuple[Cover, Floats]:
    """Rows for advertisers and sponsorships. Their units are not a campaign's own, so each cell
    counts at the least that any of its bids would."""
    parties, advertisers = log.parties, np.array(advertiser_numbers(log.parties))
    sponsors = {n: c.share for n, c in campaigns_among(parties).items() if c.share is not None}
    if not sponsors and advertisers.max(initial=-1) < 0:
        return days.cover, days.limits
    least_value = np.full(days.cover.cells, np.inf)
    most_cost, count = np.zeros((2, days.cover.cells))
    for bids in map(days.bids, log.blocks()):
        np.minimum.at(least_value, bids.cell, bids.value)
        np.maximum.at(most_cost, bids.cell, bids.cost)
        count += np.bincount(bids.cell, minlength=len(count))
    owner = days.campaign_of_cell
    counts_impressions = column(parties, lambda c: c.unit == "impressions", False)[owner]
    bills = np.where(counts_impressions & (count > 0), least_value / NANOS_PER_UNIT, 1.0)
    rows = [
        ((owner == number) / np.maximum(most_cost, 1), share * count[owner == number].sum() + 1)
        for number, share in sponsors.items()
    ]
    for number in np.unique(advertisers[advertisers >= 0]).tolist():
        own, advertiser = bills * (advertisers[owner] == number), parties[number]
        rows.append((own, log.budgets[number]))
        if advertiser.daily_budget is not None:
            own = own * (days.zones == advertiser.timezone)[owner]
            rows += [
                (own * (days.day_of_cell == day), advertiser.daily_budget_nanos)
                for day in np.unique(days.day_of_cell[own > 0])
            ]
    shared = Cover(sparse.vstack([sparse.csr_array(row[None]) for row, _ in rows]))
    return days.cover.above(shared), np.append(days.limits, [limit for _, limit in rows])


class _Days:
    """A row for each flight. A daily budget gets a cell and a row for each day of the log."""

    def __init__(self, log: WholeLog) -> None:
        stream, parties = log.stream, log.parties
        daily_zones = [c.timezone if c.daily_budget is not None else "" for c in parties] + [""]
        advertisers = advertiser_numbers(parties)
        self.zones = zones = np.array(
            [daily_zones[n] or daily_zones[at] for n, at in enumerate(advertisers)]
        )
        self._day_starts = [
            (zones == zone, midnights(zone, stream.start, stream.last)[1:-1])
            for zone in set(zones.tolist()) - {""}
        ]
        cells = np.ones(len(parties), np.int64)
        for own, day_starts in self._day_starts:
            cells[own] += len(day_starts)
        self._first_cell = offsets_of(cells)
        self.campaign_of_cell = np.repeat(np.arange(len(parties)), cells)
        self.day_of_cell = np.arange(cells.sum()) - self._first_cell[self.campaign_of_cell]
        daily = np.flatnonzero(cells[self.campaign_of_cell] > 1)
        self.cover = Cover.of_runs(
            np.concatenate([self._first_cell[:-1], daily]),
            np.concatenate([self._first_cell[1:], daily + 1]),
            len(self.campaign_of_cell),
        )
        budgets = np.array([campaign.daily_budget_nanos for campaign in parties], np.float64)
        self.limits = np.concatenate([log.budgets, budgets[self.campaign_of_cell[daily]]])

        # A guarantee with a penalty may be broken, and one that outlasts the log met later.
        firm = column(parties, lambda c: c.guaranteed and c.penalty is None and not c.paused, False)
        by_flight = column(parties, lambda c: c.has_flight_goal, False)
        *_, is_within = flights_in(stream, parties)
        by_day = (firm & ~by_flight)[self.campaign_of_cell[daily]]
        self.goals = np.flatnonzero(
            np.append(firm & by_flight & is_within, by_day) & (self.limits > 0)
        )

    def bids(self, impressions: Impressions) -> Bids:
        cell = self._first_cell.astype(np.int32)[impressions.campaign]
        for own, day_starts in self._day_starts:
            day = np.searchsorted(day_starts, impressions.time, side="right").astype(np.int32)
            cell += np.repeat(day, impressions.bid_counts) * own[impressions.campaign]
        return Bids.of(impressions)._replace(cell=cell)
