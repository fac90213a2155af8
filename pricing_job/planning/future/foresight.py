"""The first step: from a market's past to a sample of its future."""

from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers
from adalloc.core.campaigns.parties import binding_caps
from adalloc.core.durations import HOUR
from adalloc.core.traffic.curve import HOURS_IN_WEEK, hour_of_week
from adalloc.core.traffic.sampling import recent_chunks, sample_window
from adalloc.core.traffic.supply import Supply
from adalloc.core.tuning import PERIODS
from pricing_job.forecasting.future import Draws, Past, draw_future
from pricing_job.forecasting.history import Counts, History
from pricing_job.forecasting.traffic_forecast import TrafficForecast, forecast_traffic
from pricing_job.lp import passes
from pricing_job.lp.problem import Bids
from pricing_job.planning.future.lines import Line, even_lines
from pricing_job.planning.future.partitions import are_capped
from pricing_job.planning.future.periods import Periods, lay_periods
from pricing_job.planning.future.placing import Placed, place_bids
from pricing_job.planning.future.reach import UserLimits, user_limits
from pricing_job.planning.future.samples import at_one_rate
from pricing_job.planning.market import Market
from pricing_job.ratios import ratio


class Future(NamedTuple):
    """The sampled impressions that stand for those to come."""

    flight: float  # the typical one, which says how far back the recent sample reaches
    draws: Draws
    floors: Integers


class Bidding(NamedTuple):
    """How each campaign will bid. The counts of bids have a column for each period."""

    expected: Floats
    sampled: Floats  # that the LP's impressions stand for
    typical: Floats  # value for a unit of cost
    mean_cost: Floats
    is_flat: Bools
    show_rate: Floats

    @property
    def billed(self) -> Floats:
        """An ad that is not shown uses up an impression, but no budget."""
        return np.asarray(self.expected * self.show_rate[:, None])

    def by_period(self, of_cells: Floats) -> Floats:
        return of_cells[: self.sampled.size].reshape(self.sampled.shape)

    def scaled(self, of_cells: Floats) -> Floats:
        """What the sample's usage stands for, given the bids that each period can expect."""
        usage = self.by_period(of_cells)
        return ratio(usage * self.expected * self.show_rate[:, None], self.sampled)


class Foresight(NamedTuple):
    traffic: TrafficForecast
    periods: Periods
    future: Future
    bids: Bids  # on the future's impressions
    bidding: Bidding
    lines: dict[str, Line]  # of the flight, and of the first day
    users: UserLimits


def foresee(
    market: Market, history: History, size: int, allow_anonymous: bool, same: Future | None = None
) -> Foresight:
    """`size` impressions are drawn, unless this must be of the `same` future as another."""
    table = market.table
    flight = same.flight if same else table.typical_flight(market.now)
    by_hour, known_from, traffic, past = look_ahead(market, history, flight)
    past = past._replace(impressions=table.matcher.with_rates(past.impressions))
    supply, periods = _supply_in_open_hours(market, traffic), lay_periods(market)
    future = same or _draw(market, past, traffic, periods, flight, size)

    needs_user = are_capped(binding_caps(market.parties)) & (not allow_anonymous)
    expected, users = supply.between(periods.edges[:, :-1], periods.edges[:, 1:]), UserLimits()
    if history.recent:
        usual_span = past.recent_requests / max(traffic.requests.mean(), 1e-9)
        users = user_limits(past, usual_span, market, needs_user, periods, expected.sum(axis=1))
    placed = place_bids(past, future.draws, periods.edges, known_from, needs_user, table)
    is_flat = at_one_rate(past.impressions, len(table))
    del past  # it is as large as the LP

    bidding = _bidding(placed, expected, is_flat, table.rows["show_rate"])
    lines = even_lines(market, history, by_hour, supply, expected[:, 0], traffic.trust)
    return Foresight(traffic, periods, future, placed.bids, bidding, lines, users)


def look_ahead(
    market: Market, history: History, flight: float
) -> tuple[Counts, Floats, TrafficForecast, Past]:
    """The counts, since when each campaign's are known, the traffic to come and what to draw on."""
    table, now, count = market.table, market.now, len(market.table)
    by_hour = history.by_hour(count, now)
    latest = reversed(history.recent or [history.hours[max(history.hours)]])
    window = recent_chunks(latest, table.curve, sample_window(flight), history.size)
    known_from = market.known_from(by_hour, window)
    traffic = forecast_traffic(
        by_hour,
        history.missed(by_hour),
        window,
        known_from,
        table.curve,
        market.curve_is_given,
        flight,
        now,
    )
    return by_hour, known_from, traffic, Past.of(history, window, traffic.is_weekly)


def _supply_in_open_hours(market: Market, traffic: TrafficForecast) -> Supply:
    """This also takes the closed hours of schedules out of the `traffic`."""
    if schedules := market.table.schedules:
        hours = market.now // HOUR + np.arange(HOURS_IN_WEEK)
        is_open = schedules.open_shares(hours * HOUR, (hours + 1) * HOUR)
        traffic.bid_shares[:, hour_of_week(hours)] *= is_open.T
    return Supply(traffic.bid_shares * traffic.requests)


def _draw(
    market: Market, past: Past, traffic: TrafficForecast, periods: Periods, flight: float, size: int
) -> Future:
    now, sample = market.now, past.impressions
    to_horizon = np.linspace(now, max(market.least_horizon, now), PERIODS + 1)
    edges = np.vstack([periods.edges, to_horizon])
    requests, is_weekly = traffic.requests, traffic.is_weekly
    if not market.asked_period:
        draws = draw_future(past, edges, requests, is_weekly, flight, size)
    else:  # it may be a day in a year of flights, and gets half of the draws
        since, until = market.asked_period
        parts = np.minimum(edges, since), np.array([[since, until]]), np.maximum(edges, until)
        before = (since - now) / max(edges.max() - now - (until - since), 1e-9)
        sizes = (size * np.array([before, 1, 1 - before]) / 2).astype(int) + 1
        drawn = (
            draw_future(past, part, requests, is_weekly, max(now + flight - part.min(), 0), count)
            for part, count in zip(parts, sizes.tolist(), strict=True)
        )
        draws = Draws(*map(np.concatenate, zip(*drawn, strict=True)))
    return Future(flight, draws, sample.floor[draws.source])


def _bidding(placed: Placed, expected: Floats, is_flat: Bools, show_rate: Floats) -> Bidding:
    bids, sampled = placed
    totals = passes.cell_totals(bids, sampled.size)
    value, cost, _ = (each.reshape(sampled.shape).sum(axis=1) for each in totals)
    typical, mean_cost = ratio(value, cost) * (cost > 0), ratio(cost, sampled.sum(axis=1))
    return Bidding(expected, sampled, typical, mean_cost, is_flat, show_rate)
