"""The LP in OR-Tools, with each row's dual value kept inside a box.

Every impression starts with the bid that leads at the box's centre, and each column is a *switch*
to another bid or to none. So the dual simplex starts at the centre, and an impression with two
possible winners needs no row of its own. Each limit gets two more columns, which buy room at its
highest price and sell it at its lowest. They are the walls that keep its dual inside.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy import sparse

from adalloc.core.arrays import Floats, Integers
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import NO_PARTITION, Bids

Backend = Literal["glop", "pdlp"]

_PARAMETERS = {
    # Without the perturbation, the simplex stalls where many bids tie exactly.
    "glop": "use_dual_simplex: true perturb_costs_in_dual_simplex: true use_preprocessing: false",
    "pdlp": "termination_criteria { simple_optimality_criteria {"
    " eps_optimal_relative: 1e-7 eps_optimal_absolute: 1e-7 } }",
}


class PriceBox(NamedTuple):
    """Prices of the rows."""

    lowest: Floats
    centre: Floats
    highest: Floats


class Optimum(NamedTuple):
    shares: Floats  # of the bids
    duals: Floats  # of the rows


class _Switches(NamedTuple):
    start: Floats  # the share of each bid at the box's centre
    changes: Any  # sparse: what each switch adds to each bid's share
    one_each: Any  # sparse: a row for each impression that has several switches


def solve_lp(
    bids: Bids,
    cover: Cover,
    limits: Floats,
    used: Floats,
    box: PriceBox,
    backend: Backend,
    seconds: float,
) -> Optimum | None:
    """None where the solver fails or runs out of time.

    Other impressions have `used` some of the limits. Each of these must have a bid.
    """
    owner = bids.owner
    value, usage = bids.value * bids.weight[owner], cover.matrix @ _usage(bids, owner, cover.cells)
    most, scores = _most_shares(usage, limits), value - box.centre @ usage
    start, changes, one_each = _switches(bids, most, scores, value - box.highest @ usage)

    # OR-Tools' tolerances are absolute, so each row's entries, and the gains, are brought near 1.
    rows = np.flatnonzero(box.lowest < box.highest)
    usage, left = usage[rows], (limits - used - usage @ start)[rows]
    unit = usage @ most / np.maximum((usage > 0) @ (1.0 * (most > 0)), 1)
    unit = np.where(unit > 0, unit, np.maximum(abs(left), 1))
    walls = (box.centre - box.highest)[rows] * unit, (box.lowest - box.centre)[rows] * unit
    gains = scores @ changes
    money = max(abs(gains).sum(), 1e-6 * (value @ most), 1e-9) / max(len(gains), 1)

    room, ones = sparse.eye_array(len(rows)), np.ones(one_each.shape[0])
    matrix = [[usage @ changes / unit[:, None], -room, room], [one_each, None, None]]
    model = ortools.ModelBuilderHelper()
    model.fill_model_from_sparse_data(
        np.zeros(len(gains) + 2 * len(rows)),
        np.append(np.ones(len(gains)), np.full(2 * len(rows), np.inf)),
        np.concatenate([gains, *walls]) / money,
        np.append(left / unit, -np.inf * ones),
        np.append(left / unit, ones),
        sparse.csr_matrix(sparse.block_array(matrix)),
    )
    model.set_maximize(True)

    solver = ortools.ModelSolverHelper(backend)
    solver.set_time_limit_in_seconds(max(seconds, 0.001))
    solver.set_solver_specific_parameters(_PARAMETERS[backend])
    solver.solve(model)
    if solver.status() != ortools.SolveStatus.OPTIMAL:
        return None
    duals = box.centre.copy()
    duals[rows] += solver.dual_values()[: len(rows)] * money / unit
    shares = start + changes @ solver.variable_values()[: len(gains)]
    return Optimum(shares, np.clip(duals, box.lowest, box.highest))


def _most_shares(usage: Any, limits: Floats) -> Floats:
    """How much of each bid a whole switch takes: 1, unless that is over twice what a limit allows.

    A budget may buy a billionth of an impression, which the solver would take for none.
    """
    overrun = sparse.csc_array(usage / np.maximum(2 * limits, 1e-9)[:, None])
    most, has_entries = np.ones(usage.shape[1]), np.diff(overrun.indptr) > 0
    highest = np.maximum.reduceat(overrun.data, overrun.indptr[:-1][has_entries])
    most[has_entries] = 1 / np.maximum(highest, 1)
    return most


def _switches(bids: Bids, most: Floats, scores: Floats, worst_scores: Floats) -> _Switches:
    """Only a bid that can take all of its impression may lead."""
    owner, firsts = bids.owner, bids.offsets[:-1]
    scores, worst_scores = scores * (most == 1), worst_scores * (most == 1)
    leader = np.lexsort((-scores, owner))[firsts]
    is_sold, start = scores[leader] > 0, np.zeros(len(scores))
    start[leader[is_sold]] = 1.0
    challengers = np.flatnonzero(start == 0)
    may_go_unsold = np.flatnonzero(is_sold & (np.maximum.reduceat(worst_scores, firsts) <= 0))

    impression = np.append(owner[challengers], may_go_unsold)
    size = np.append(most[challengers], np.ones(len(may_go_unsold)))
    switch = np.arange(len(impression))
    ousts = is_sold[impression]
    gainers = sparse.csc_array(
        (most[challengers], (challengers, switch[: len(challengers)])), (len(start), len(switch))
    )
    losers = sparse.csc_array(
        (size[ousts], (leader[impression[ousts]], switch[ousts])), gainers.shape
    )
    one_each = sparse.csr_array((size, (impression, switch)), (len(leader), len(switch)))
    return _Switches(start, gainers - losers, one_each[np.diff(one_each.indptr) > 1])


def _usage(bids: Bids, owner: Integers, cells: int) -> sparse.csr_array:
    """What a whole share of each bid uses of each cell."""
    weight, limited = bids.weight[owner], np.flatnonzero(bids.partition != NO_PARTITION)
    amounts = np.concatenate([bids.cost * weight, weight[limited]])
    cell = np.concatenate([bids.cell, bids.partition[limited]])
    column = np.concatenate([np.arange(len(owner)), limited])
    return sparse.csr_array((amounts, (cell, column)), shape=(cells, len(owner)))
