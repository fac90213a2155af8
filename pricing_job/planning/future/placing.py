"""The bids of a sampled future, each in its campaign's period."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers
from adalloc.core.compiled import kernel
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.traffic.impressions import NO_USER
from adalloc.core.tuning import PERIODS
from pricing_job.forecasting.backfill import Pieces, backfill
from pricing_job.forecasting.future import Draws, Past
from pricing_job.lp.problem import Bids


class Placed(NamedTuple):
    bids: Bids  # valued at what they earn beyond the floor, unless they may defy it
    sampled: Floats  # by campaign and period: the bids that the draws stand for, winnable or not


def defies_floors(table: CampaignTable) -> Bools:
    return np.asarray(table.rows["guaranteed"] | table.rows["sponsor"])


def place_bids(
    past: Past,
    draws: Draws,
    edges: Floats,
    known_from: Floats,
    needs_user: Bools,
    table: CampaignTable,
) -> Placed:
    sample, has_periods = past.impressions, edges[:, 0] < edges[:, -1]
    pieces = backfill(past, draws, known_from, has_periods)
    room = int(sample.bid_counts[pieces.source].sum())
    cell, value, cost = np.empty(room, np.int32), np.empty(room, np.int64), np.empty(room, np.int64)
    offsets, sampled = _place(
        draws,
        pieces,
        Bids.of(sample),
        sample.floor,
        sample.user != NO_USER,
        past.sampled_until,
        (edges, known_from, needs_user, defies_floors(table)),
        (table.schedules.of, table.schedules.open_at(draws.time)),
        (cell, value, cost),
    )
    used, no_partitions = slice(offsets[-1]), np.empty(0, np.int32)
    bids = Bids(offsets, cell[used], value[used], cost[used], no_partitions, draws.weight)
    return Placed(bids, sampled)


@kernel
def _place(
    draws: Draws,
    pieces: Pieces,
    past: Bids,
    floors: Integers,
    has_user: Bools,
    sampled_until: Floats,
    campaigns: tuple[Floats, Floats, Bools, Bools],
    schedules: tuple[Integers, Bools],
    placed: tuple[Indices, Integers, Integers],
) -> tuple[Integers, Floats]:
    (edges, known_from, needs_user, defiant), (cell, value, cost) = campaigns, placed
    schedule_of, is_open = schedules
    offsets, sampled = np.zeros(len(draws.time) + 1, np.int64), np.zeros((len(edges), PERIODS))
    period, count = np.zeros(len(edges), np.int64), 0
    for piece, draw in enumerate(pieces.draw):
        source, time, own = pieces.source[piece], draws.time[draw], draws.source[draw]
        for bid in range(past.offsets[source], past.offsets[source + 1]):
            campaign = past.cell[bid]
            if campaign >= len(edges) or not edges[campaign, 0] <= time < edges[campaign, -1]:
                continue
            if not pieces.after[piece] < known_from[campaign] <= sampled_until[source]:
                continue
            if not is_open[schedule_of[campaign], draw]:
                continue
            while time >= edges[campaign, period[campaign] + 1]:
                period[campaign] += 1
            sampled[campaign, period[campaign]] += draws.weight[draw]
            floor = 0 if defiant[campaign] else floors[own]
            if past.value[bid] > floor and (has_user[own] or not needs_user[campaign]):
                cell[count] = campaign * PERIODS + period[campaign]
                value[count], cost[count] = past.value[bid] - floor, past.cost[bid]
                count += 1
        offsets[draw + 1] = count
    return offsets, sampled
