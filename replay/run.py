"""A log through several rules at once, in one reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from adalloc.core.arrays import Floats, Indices, Integers
from adalloc.core.campaigns.parties import Party, advertiser_numbers
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.stream import Log, Stream
from replay.actual import Actual
from replay.exposures import forget_expired
from replay.goals import Goals, Midnights
from replay.pricing import Experiment as Experiment
from replay.pricing import Pricer
from replay.serving import Conditions
from replay.simulation import Simulation

CHECKPOINTS = 100

Winners = dict[str, Indices]  # by rule, for one block of impressions


@dataclass
class Scorecard:
    """One rule's state at each checkpoint, from the start of the log to its end."""

    revenue: list[float] = field(default_factory=list)
    out_of_budget: list[int] = field(default_factory=list)
    spent: list[Integers] = field(default_factory=list)
    revenue_by_campaign: Floats = field(default_factory=lambda: np.zeros(0))  # at the last one
    goals: Goals = field(default_factory=lambda: Goals(None, None))

    def record(self, simulation: Simulation) -> None:
        self.revenue.append(simulation.revenue)
        self.revenue_by_campaign = simulation.accounts["revenue"].copy()
        self.out_of_budget.append(simulation.out_of_budget())
        self.spent.append(simulation.accounts["spent"].copy())


@dataclass(frozen=True)
class Replay:
    stream: Stream
    parties: list[Party]  # with their flights set against the log
    positions: list[int]  # of the checkpoints
    times: list[float]
    own_bids: list[Floats]  # each campaign's so far, within its flight
    scorecards: dict[str, Scorecard]
    bids_by_campaign: Integers  # these two are behind the paper's Figures 3 and 4
    impressions_by_bid_count: Integers
    actual: Actual | None  # where the log says who won


def replay(
    log: Log,
    parties: Sequence[Party],
    experiment: Experiment,
    train: Log | None = None,
    on_block: Callable[[int, Winners], None] | None = None,
) -> Replay:
    stream = Stream(log, experiment.reverse)
    stream.match(parties)
    advertiser_numbers(parties)  # refuses an unknown one
    fitted = [stream.fit(campaign) for campaign in parties]
    curve = TrafficCurve.flat()
    if experiment.traffic_shares and stream.timed:
        curve = TrafficCurve.in_timezone(
            experiment.traffic_shares, experiment.traffic_timezone, stream.start
        )
    delay, anonymous = min(experiment.delay, len(log)), experiment.horizon.allow_anonymous
    conditions = Conditions(delay, anonymous, float(experiment.hold_seconds))
    simulations = [
        Simulation(fitted, rule, stream.start, curve, conditions) for rule in experiment.rules
    ]
    pricer = Pricer(stream, Stream(train) if train else None, simulations, experiment)
    has_winners = log.read(0, 1).winner is not None and not experiment.reverse
    if actual := Actual(fitted, stream.start, curve) if has_winners else None:
        simulations = [actual, *simulations]
    positions = [len(log) * point // CHECKPOINTS for point in range(CHECKPOINTS + 1)]
    scorecards = {simulation.name: Scorecard() for simulation in simulations}
    times: list[float] = []
    midnights = Midnights(fitted, stream)
    bids, sizes = (np.zeros(len(fitted) + more, np.int64) for more in (0, 1))
    spent = {simulation.name: simulation.accounts["spent"] for simulation in simulations}
    own_bids: list[Floats] = []

    def take_checkpoints(position: int, now: float) -> None:
        for _ in range(positions.count(position)):
            times.append(now)
            own_bids.append(midnights.bids.copy())
            for simulation in simulations:
                scorecards[simulation.name].record(simulation)

    take_checkpoints(0, stream.start)
    for start, stop in pairwise(sorted({*positions, *pricer.stops, *midnights.stops(stream)})):
        for block in stream.blocks(start, stop):
            midnights.read(float(block.clock[0]), spent)
            if block.start in pricer.stops:
                pricer.price(block.start, float(block.clock[0]))
            winners = {simulation.name: simulation.serve(block) for simulation in simulations}
            if on_block:
                on_block(block.start, winners)
            pricer.observe(block)
            bids += np.bincount(block.impressions.campaign, minlength=len(bids))
            sizes += np.bincount(block.impressions.bid_counts, minlength=len(sizes))
            midnights.count(block)
        for simulation in simulations:
            forget_expired(simulation.books.exposures, float(block.impressions.time[-1]))
        take_checkpoints(stop, float(block.clock[-1]))
    for name, scorecard in scorecards.items():
        scorecard.goals = midnights.goals(name, spent[name])
    return Replay(stream, fitted, positions, times, own_bids, scorecards, bids, sizes, actual)
