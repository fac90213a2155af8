"""Prices in a replay, always from past impressions only."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from adalloc.core.campaigns.parties import column
from adalloc.core.durations import HOUR
from adalloc.core.pacing.standing import runs_now
from adalloc.core.rules.rule import Kind, Rule
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.traffic.sampling import DEFAULT_SAMPLE_SIZE, sample_of
from adalloc.core.traffic.stream import Block, Stream
from pricing_job.lp.passes import on_one_core
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market
from replay.paper import paper_prices
from replay.sampling import Sampler
from replay.simulation import Simulation

SOLVES_IN_A_LOG = 50
# With no training log, a rule that is priced once first serves this share of the log unpriced.
LEARNING_SHARE = 0.05

_PAUSES = [hours * HOUR for hours in (6, 3, 2, 1)]
_FIRST_SOLVE = 100
_PAPER_RULES = (Kind.FIXED, Kind.LOG, Kind.EXPONENTIAL, Kind.MIRROR)


@dataclass(frozen=True)
class Experiment:
    rules: Sequence[Rule]
    reverse: bool = False
    delay: int = 0
    traffic_shares: Sequence[float] | None = None  # None: learn them, if there are timestamps
    traffic_timezone: str = "UTC"
    sample_size: int = DEFAULT_SAMPLE_SIZE
    horizon: Horizon = field(default_factory=Horizon)
    hold_seconds: float = 300.0  # for an ad that is not shown
    price_once: bool = False  # the paper's rules, as in its experiments


class Pricer:
    """Prices each rule again and again, as the job would. The paper's experiment does so once."""

    def __init__(
        self, stream: Stream, train: Stream | None, runs: list[Simulation], experiment: Experiment
    ) -> None:
        self._stream, self._train, self._simulations = stream, train, runs
        self._parties, price_once = runs[0].parties, experiment.price_once
        priced = [each for each in runs if each.rule.kind in (*_PAPER_RULES, Kind.ADAPTIVE)]
        self._priced_once = [e for e in priced if price_once and e.rule.kind in _PAPER_RULES]
        self._starts: dict[Simulation, Start | None] = {
            each: None for each in priced if each not in self._priced_once
        }
        self._horizon = experiment.horizon
        self._curve_is_given = bool(experiment.traffic_shares) and stream.timed
        self._sampler = Sampler(experiment.sample_size)
        self._flight = runs[0].table.typical_flight(stream.start)
        self._learned_at = 0 if train else max(int(LEARNING_SHARE * len(stream)), 1)
        self._learning_stops = self._spread_stops() | {self._learned_at}
        self._solving_stops = self._timed_stops() or self._learning_stops
        starts = column(self._parties, lambda campaign: campaign.starts_at, -np.inf)
        soon_after = (starts[starts > stream.start] // HOUR + 1) * HOUR
        self._newcomer_stops = set(stream.positions_at(np.unique(soon_after)))
        self.stops = self._learning_stops | self._solving_stops | self._newcomer_stops
        if train:
            self._study(train)

    def observe(self, block: Block) -> None:
        self._sampler.observe(block, self._curve, self._flight)

    def price(self, position: int, now: float) -> None:
        """Called at each of `stops`, before the impression at that position is served."""
        for simulation in self._simulations:
            simulation.move_clock(now)
        if position in self._learning_stops and self._stream.timed and not self._curve_is_given:
            self._learn_curve(now)
        if position == self._learned_at and self._priced_once:
            self._price_once(now)
        if due := [each for each in self._starts if self._is_due(each, position, now)]:
            self._flight = due[0].table.typical_flight(now)
            self._sampler.history.forget_the_old(now)
            if self._sampler.history.hours:
                self._solve_each(due, now)

    def _is_due(self, simulation: Simulation, position: int, now: float) -> bool:
        table = simulation.table
        # A live job would price a new campaign within minutes.
        has_newcomer = (runs_now(table.rows, now) & table.paced & ~table.rows["priced"]).any()
        return position in self._solving_stops or (
            has_newcomer and position in self._newcomer_stops
        )

    @property
    def _curve(self) -> TrafficCurve:
        return self._simulations[0].table.curve

    def _spread_stops(self) -> set[int]:
        total = len(self._stream)
        stops = {total * solve // SOLVES_IN_A_LOG for solve in range(SOLVES_IN_A_LOG)}
        return stops | self._early_stops(total // SOLVES_IN_A_LOG)

    def _timed_stops(self) -> set[int]:
        """For a log of days: by the clock, so that midnight in UTC is one of them."""
        start, end = self._stream.start, self._stream.end
        for pause in _PAUSES:
            if pause * SOLVES_IN_A_LOG <= end - start:
                cuts = self._stream.positions_at(np.arange(start // pause + 1, end / pause) * pause)
                return {0, *cuts} | self._early_stops(cuts[0])
        return set()

    def _early_stops(self, first_regular: int) -> set[int]:
        """A cold start begins with doubling intervals."""
        doublings = 0 if self._train else ((first_regular - 1) // _FIRST_SOLVE).bit_length()
        return {_FIRST_SOLVE << n for n in range(doublings if first_regular else 0)}

    def _study(self, train: Stream) -> None:
        train.match(self._parties)
        train.lay_before(self._stream)
        self._sampler.study(train, self._curve, self._flight)

    def _learn_curve(self, now: float) -> None:
        if learned := TrafficCurve.learn(self._sampler.history.requests_by_hour):
            for simulation in self._simulations:
                simulation.table.curve = learned
                simulation.table.lay_plans(now)

    def _solve_each(self, simulations: Sequence[Simulation], now: float) -> None:
        """Several solves use the cores better side by side than each one does alone."""

        def solve(simulation: Simulation) -> None:
            with on_one_core() if len(simulations) > 1 else nullcontext():
                self._solve(simulation, now)

        with ThreadPoolExecutor(len(simulations)) as threads:
            list(threads.map(solve, simulations))

    def _solve(self, simulation: Simulation, now: float) -> None:
        table, history = simulation.table, self._sampler.history
        always = np.zeros(len(table))
        market = Market(table, self._parties, always, now, self._curve_is_given)
        prices, solution, start = self._horizon.price(market, history, self._starts[simulation])
        self._starts[simulation] = start if solution.can_be_served else None
        if solution.can_be_served:
            table.apply_plan(prices, now)

    def _price_once(self, now: float) -> None:
        """The paper takes the log's length as known."""
        stream, size = self._stream, self._sampler.history.size
        if self._train:
            sample = sample_of(self._train, size)
        else:
            sample = sample_of(stream, size, stop=self._learned_at)
        time_left = self._curve.traffic_time(stream.end) - self._curve.traffic_time(now)
        level = (len(stream) - self._learned_at) / time_left
        caps = [campaign.caps for campaign in self._parties]
        # Until now these rules had no prices, and so have spent alike.
        prices = paper_prices(self._priced_once[0].table, caps, sample, level, self._horizon, now)
        for simulation in self._priced_once:
            simulation.table.set_prices(prices)
