"""Keeping each campaign's record in step with the clock, its edits and the published plan.

A campaign's record, timing and week of supply say all that there is to know of it. So an edit lays
only its own, and a new plan can be taken up a few campaigns at a time, between decisions.
"""

from math import inf, isinf, isnan, nan

from adalloc.core.arrays import Bools, Floats, Integers, Records
from adalloc.core.compiled import kernel
from adalloc.core.durations import HOUR, WEEK
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.progress import Record
from adalloc.core.traffic.supply import rate_at, total_between, weeks_and_rest
from adalloc.core.verdict import Verdict

TrafficClock = tuple[Floats, float]  # a week of traffic seconds, and when some such week starts


@kernel
def take_up_plan(
    rows: Records,
    timings: Records,
    supply: Floats,
    planned: Records,
    bid_shares: Floats,
    requests: Floats,
    made_at: float,
    now: float,
    level: float,
) -> None:
    """`level` is the requests that have come since `made_at`, over those that were foreseen."""
    for place, own in enumerate(planned):
        campaign, week = rows[own.number], supply[own.number]
        for hour, rate in enumerate(requests):
            week[hour + 1] = week[hour] + HOUR * rate * bid_shares[place, hour]
        campaign.priced, campaign.evidence, campaign.noise = own.priced, own.evidence, own.noise
        campaign.advertiser_price, campaign.urgency = own.advertiser_price, own.urgency
        campaign.flight.course, campaign.day.course = own.flight, own.day
        campaign.seen = level * total_between(week, max(campaign.start, made_at), now)
        timings[own.number].planned_at = made_at


@kernel
def forget_plan(rows: Records, timings: Records) -> None:
    for number, campaign in enumerate(rows):
        campaign.priced, timings[number].planned_at, timings[number].bid_share = False, nan, 0.0
        campaign.flight.course.expected = campaign.day.course.expected = nan
        campaign.flight.course.reserved = campaign.day.course.reserved = 0.0


@kernel
def count_requests(rows: Records, timings: Records, now: float, requests: int) -> None:
    """Each campaign is taken to have bid on its usual share of them."""
    for number, campaign in enumerate(rows):
        campaign.seen += requests * timings[number].bid_share * (campaign.start <= now)


@kernel
def lay(
    numbers: Integers,
    rows: Records,
    timings: Records,
    supply: Floats,
    requests: Floats,
    clock: TrafficClock,
    days: Floats,
    schedules: tuple[Integers, Floats, Bools],
    now: float,
) -> None:
    """`days` has the start and the end of today, for each time zone. `schedules` has each
    campaign's schedule, each schedule's week of open seconds, and which campaigns are open now."""
    schedule_of, open_weeks, is_open = schedules
    for number in numbers:
        campaign, timing, week = rows[number], timings[number], supply[number]
        campaign.halt = Verdict.ELIGIBLE.value if is_open[number] else Verdict.OFF_SCHEDULE.value
        if campaign.advertiser >= 0 and rows[campaign.advertiser].paused:
            campaign.halt = Verdict.ADVERTISER_PAUSED.value
        midnight, next_midnight = days[timing.zone]
        campaign.day.origin = timing.origin_day_committed * (timing.origin_time >= midnight)
        timing.flight.start = max(campaign.start, timing.origin_time)
        timing.flight.end = campaign.end
        timing.day.start = max(timing.flight.start, midnight)
        timing.day.end = min(campaign.end, next_midnight)
        if not isnan(timing.planned_at):
            since = max(campaign.start, timing.planned_at)
            campaign.foreseen_at = max(since, now)
            campaign.foreseen = total_between(week, since, campaign.foreseen_at)
            campaign.bid_rate = rate_at(week, campaign.foreseen_at)
            timing.bid_share = campaign.bid_rate / max(rate_at(requests, now), 1e-300)
            _lay_course(campaign, campaign.flight, timing.flight, week, since, now)
            _lay_course(campaign, campaign.day, timing.day, week, since, now)
        _set_goals(campaign, rows, timing)
        for allowance, line in ((campaign.flight, timing.flight), (campaign.day, timing.day)):
            is_paced = campaign.even and allowance.goal != UNLIMITED and line.start < line.end
            allowance.plan_start = allowance.open_start = _traffic_time(clock, line.start)
            allowance.plan_end = _traffic_time(clock, line.end) if is_paced else inf
            allowance.open_end = allowance.plan_end
            if schedule_of[number] and allowance.plan_end < inf:
                hours, at = open_weeks[schedule_of[number]], max(now, line.start)
                allowance.open_start = _traffic_time(clock, at) - total_between(
                    hours, line.start, at
                )
                allowance.open_end = _traffic_time(clock, at) + total_between(hours, at, line.end)


@kernel
def _set_goals(campaign: Record, rows: Records, timing: Record) -> None:
    """A campaign with no budget to pace is paced by its part of its advertiser's.

    The last solve says what that part is. Before the first, it is the whole.
    """
    campaign.flight.goal, campaign.day.goal = campaign.flight.budget, campaign.day.budget
    has_flight = campaign.flight.budget != UNLIMITED and timing.flight.end < inf
    if campaign.advertiser < 0 or has_flight or campaign.day.budget != UNLIMITED:
        return
    advertiser = rows[campaign.advertiser]
    for own, shared in ((campaign.flight, advertiser.flight), (campaign.day, advertiser.day)):
        if campaign.priced and own.course.goal > 0:
            own.goal = min(own.budget, int(own.course.goal))
        elif not campaign.priced and not campaign.counts_impressions:
            own.goal = min(own.budget, shared.budget)


@kernel
def _lay_course(
    campaign: Record, allowance: Record, line: Record, week: Floats, since: float, now: float
) -> None:
    course = allowance.course
    allowance.due = total_between(week, since, line.end)
    if course.began != line.start:
        # The line has started since the last solve, at midnight or by an edit. Until the next
        # solve, the campaign simply follows it.
        course.began, course.had = line.start, total_between(week, line.start, now) - campaign.seen
        course.price, course.tie_break = course.later_price, course.later_tie_break
        course.goal, course.expected = course.later_goal, nan
        course.from_progress = course.to_progress = course.foreseen = 0.0
        course.from_committed = course.to_committed = allowance.origin


@kernel
def _traffic_time(clock: TrafficClock, moment: float) -> float:
    if isinf(moment):
        return moment
    weeks, rest = weeks_and_rest(clock[0], moment - clock[1])
    return weeks * WEEK + rest
