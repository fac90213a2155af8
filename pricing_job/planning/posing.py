"""From a market and its past to the LP of its future."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adalloc.core.arrays import Bools, Floats, Integers, Records, Texts
from adalloc.core.campaigns.parties import binding_caps
from adalloc.core.durations import DAY, HOUR
from adalloc.core.money import UNLIMITED
from adalloc.core.traffic.curve import HOURS_IN_WEEK, LEARNING_HOURS, hour_of_week
from adalloc.core.traffic.sampling import recent_chunks, sample_window
from adalloc.core.traffic.supply import Supply
from adalloc.core.tuning import MOST_FINISHED_EARLY, PERIODS
from pricing_job.forecasting.future import Draws, Past, draw_future
from pricing_job.forecasting.history import Counts, History
from pricing_job.forecasting.traffic_forecast import TrafficForecast, forecast_traffic
from pricing_job.lp import passes
from pricing_job.lp.cover import Cover
from pricing_job.lp.problem import Bids, Problem
from pricing_job.planning.advertisers import advertiser_rows
from pricing_job.planning.guarantees import Goals, find_goals, with_guarantees
from pricing_job.planning.limits import Line, Span, budget_limits, covered_periods
from pricing_job.planning.market import Market
from pricing_job.planning.partitions import Partitions, are_capped, without_anonymous_bids
from pricing_job.planning.periods import Periods, lay_periods
from pricing_job.planning.placing import defies_floors, place_bids
from pricing_job.planning.reach import Reach, reach_rows, reaches
from pricing_job.planning.samples import above_floor, at_one_rate, known_only
from pricing_job.ratios import ratio


class Future(NamedTuple):
    flight: float  # the typical one, which says how far back the recent sample reaches
    draws: Draws
    floors: Integers
    attributes: Texts | None


class Posed(NamedTuple):
    """The LP, and what it takes to read its solution. Arrays have a row for each campaign."""

    problem: Problem
    traffic: TrafficForecast
    periods: Periods
    lines: dict[str, Line]  # of the flight, and of the first day
    limits: Floats  # by span and period
    bids: Floats  # that each period can count on
    sampled: Floats  # that the LP has for each period
    typical: Floats
    mean_cost: Floats
    future: Future
    goals: Goals
    bonus: Floats
    show_rate: Floats
    reach: Floats  # the share of its bids that its caps and pages let it win
    trust: dict[str, Floats]  # the share of its bids that it counts on: for the flight, and the day
    needs: Floats  # by period: what a guarantee must win to be met, in the LP's own measure

    @property
    def has_row(self) -> Bools:
        return np.isfinite(self.limits)

    def by_period(self, of_cells: Floats) -> Floats:
        return of_cells[: self.sampled.size].reshape(self.sampled.shape)

    def scaled(self, of_cells: Floats) -> Floats:
        return ratio(self.by_period(of_cells) * self.bids * self.show_rate[:, None], self.sampled)

    def in_full(self, usage: Floats) -> Floats:
        """What the sample's usage stands for, given the bids that each period can expect."""
        return np.asarray(np.minimum(self.scaled(usage), self.limits[:, Span.WITHIN]))

    def by_place(self, of_rows: Floats) -> Floats:
        """In the shape of `limits`."""
        placed = np.zeros(self.limits.shape)
        placed[self.has_row] = of_rows[: np.count_nonzero(self.has_row)]
        return placed

    def net(self, prices: Floats) -> Floats:
        """In the shape of `limits`, and less any bonus."""
        return self.by_place(prices) - self.by_place(self.problem.neutral)

    def advertiser_price(self, prices: Floats) -> Floats:
        """What the advertisers' rows add to each campaign's first period."""
        own = prices[: len(self.problem.budgets)].copy()
        own[: np.count_nonzero(self.has_row)] = 0
        return self.by_period(self.problem.budget_cover.by_cell(own))[:, 0]


def pose(
    market: Market,
    history: History,
    size: int,
    margin: float,
    allow_anonymous: bool,
    alike: Future | None = None,
) -> Posed:
    """Two LPs that are to be compared get the same future: the one is posed `alike` the other."""
    table, now, count = market.table, market.now, len(market.table)
    flight = alike.flight if alike else table.typical_flight(now)
    by_hour, known_from, traffic, past = look_ahead(market, history, flight)
    past = past._replace(impressions=table.matcher.with_rates(past.impressions))
    if table.schedules:
        hours = now // HOUR + np.arange(HOURS_IN_WEEK)
        is_open = table.schedules.open_shares(hours * HOUR, (hours + 1) * HOUR)
        traffic.bid_shares[:, hour_of_week(hours)] *= is_open.T
    supply = Supply(traffic.bid_shares * traffic.requests)

    periods = lay_periods(market)
    caps = binding_caps(market.parties)
    needs_user = are_capped(caps) & (not allow_anonymous)
    edges = np.vstack(
        [periods.edges, np.linspace(now, max(market.least_horizon, now), PERIODS + 1)]
    )
    draws = (
        alike.draws
        if alike
        else draw_future(past, edges, traffic.requests, traffic.is_weekly, flight, size)
    )
    partitions, reach = None, list[Reach]()
    if history.recent and (any(caps) or past.impressions.page is not None):
        partitions, reach = _user_limits(past, market, needs_user, periods)
    bids, sampled = place_bids(past, draws, periods.edges, known_from, needs_user, table)
    floors = past.impressions.floor[draws.source]
    attributes = (
        None if past.impressions.attributes is None else past.impressions.attributes[draws.source]
    )
    is_flat = at_one_rate(past.impressions, count)
    del past  # it is as large as the LP

    value, cost, _ = (
        each.reshape(count, PERIODS).sum(axis=1) for each in passes.cell_totals(bids, sampled.size)
    )
    mean_cost = ratio(cost, sampled.sum(axis=1))
    expected = supply.between(periods.edges[:, :-1], periods.edges[:, 1:])
    is_wary = table.rows["guaranteed"] & are_capped(caps)
    trust = {period: _early_finish(table.rows[period], is_wary) for period in ("flight", "day")}
    trust["day"] *= traffic.trust
    lines = _lines(market, history, by_hour, supply, expected[:, 0], trust)
    limits = budget_limits(table.rows, periods, lines["flight"], expected, mean_cost, is_flat)
    limits[~market.in_play] = np.inf

    typical = ratio(value, cost) * (cost > 0)
    show_rate = table.rows["show_rate"]
    billed = expected * show_rate[:, None]
    problem, row_scale = _problem(bids, limits * (1 - margin), billed, sampled, trust)
    problem = replace(problem, floors=floors)
    if (table.rows["advertiser"] >= 0).any():
        problem = _with_advertisers(problem, market, periods, floors, billed, sampled, margin)
    if partitions:
        problem = partitions.limit(problem, np.arange(sampled.size) // PERIODS)
    within_reach = np.ones(count)
    if reach:
        # Only the bids that can win count here, and `sampled` has the others too.
        weights = np.repeat(bids.weight, np.diff(bids.offsets))
        winnable = np.bincount(bids.cell, weights, sampled.size).astype(float).reshape(count, -1)
        rows = reach_rows(reach, winnable, ratio(cost, winnable.sum(axis=1)))
        problem = replace(problem, side_cover=rows[0], side_limits=rows[1])
        for numbers, share in (each for each in reach if len(each.campaigns) == 1):
            within_reach[numbers] = np.minimum(within_reach[numbers], share)
    goals, bonus = find_goals(market, periods, np.isfinite(limits), row_scale), np.zeros(count)
    if table.rows["guaranteed"].any():
        problem, bonus = with_guarantees(problem, table.rows, goals, floors, mean_cost)
    return Posed(
        problem,
        traffic,
        periods,
        lines,
        limits,
        expected,
        sampled,
        typical,
        mean_cost,
        Future(flight, draws, floors, attributes),
        goals,
        bonus,
        show_rate,
        within_reach,
        trust,
        _needs(problem, goals, sampled * mean_cost[:, None]),
    )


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


def _user_limits(
    past: Past, market: Market, needs_user: Bools, periods: Periods
) -> tuple[Partitions, list[Reach]]:
    """From the recent sample, since only that names its users and its pages."""
    table = market.table
    recent = known_only(past.impressions.slice(0, len(past.recent)), len(table))
    if table.schedules:
        is_open = table.schedules.allow(recent.campaign, recent.bid_counts, recent.time)
        recent = recent.keep_bids(is_open)
    named = without_anonymous_bids(above_floor(recent, defiant=defies_floors(table)), needs_user)
    partitions = Partitions.of(named, binding_caps(market.parties))
    partitions = partitions._replace(allowed=partitions.allowed / table.rows["show_rate"][:, None])
    return partitions, list(reaches(market, named, periods.edges[:, -1] - periods.edges[:, 0]))


def _needs(problem: Problem, goals: Goals, supply: Floats) -> Floats:
    """Each goal, spread over its periods as its supply is."""
    shares = np.zeros(len(problem.budgets))
    within = problem.budget_cover.by_row(supply.ravel())[goals.rows]
    shares[goals.rows] = np.minimum(ratio(problem.budgets[goals.rows], within), 1)
    return np.asarray(problem.budget_cover.by_cell(shares).reshape(supply.shape) * supply)


def _early_finish(allowance: Records, is_wary: Bools) -> Floats:
    """The share of its bids to come within which a campaign aims to be done."""
    most = MOST_FINISHED_EARLY * allowance["budget"] * (allowance["budget"] != UNLIMITED)
    half_a_day = DAY / 2 / np.maximum(allowance["plan_end"] - allowance["plan_start"], 1)
    blocked = np.minimum(allowance["unshown"] + is_wary * half_a_day * allowance["budget"], most)
    return np.clip(1 - ratio(blocked, allowance["budget"] - allowance["committed"]), 0.01, 1)


def _lines(
    market: Market,
    history: History,
    by_hour: Counts,
    supply: Supply,
    first_day: Floats,
    trust: dict[str, Floats],
) -> dict[str, Line]:
    lines, now = {}, np.array([market.now])
    for period, (start, end) in market.table.lines().items():
        forgotten = supply.between(start, now - LEARNING_HOURS * HOUR)
        to_come = first_day if period == "day" else supply.between(np.maximum(start, now), end)
        lines[period] = Line(
            history.bids_since(start, by_hour, market.table.schedules) + forgotten,
            to_come * trust[period],
        )
    return lines


def _problem(
    bids: Bids, limits: Floats, expected: Floats, sampled: Floats, trust: dict[str, Floats]
) -> tuple[Problem, Floats]:
    """The counts know a campaign's supply better than the sample does, so its limits are scaled."""
    campaign, span, period = np.nonzero(np.isfinite(limits))
    first, after = covered_periods()[:, span, period] + campaign * PERIODS
    cover = Cover.of_runs(first, after, sampled.size)
    counted_on = cover.by_row(expected.ravel()) * np.where(
        span == Span.WITHIN, trust["day"][campaign], trust["flight"][campaign]
    )
    scale = ratio(cover.by_row(sampled.ravel()), counted_on)
    return Problem(bids, limits[campaign, span, period] * scale, cover), scale


def _with_advertisers(
    problem: Problem,
    market: Market,
    periods: Periods,
    floors: Integers,
    expected: Floats,
    sampled: Floats,
    margin: float,
) -> Problem:
    bids, table = problem.bids, market.table
    floor = np.repeat(floors, np.diff(bids.offsets)) * ~defies_floors(table)[bids.cell // PERIODS]
    bills = passes.cell_totals(bids._replace(value=bids.value + floor), sampled.size).typical
    bills = np.where(np.repeat(table.rows["counts_impressions"], PERIODS), bills, 1.0)
    in_full = (ratio(expected, sampled) * (sampled > 0)).ravel()
    cover, limits = advertiser_rows(market, periods, bills * in_full)
    return replace(
        problem,
        budgets=np.append(problem.budgets, limits * (1 - margin)),
        budget_cover=problem.budget_cover.above(cover),
    )
