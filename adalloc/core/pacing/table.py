"""What the kernels know of each campaign: one record each, in one array."""

from collections.abc import Mapping
from math import inf

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Records
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.campaigns.schedules import Schedules
from adalloc.core.days import Day, day_at
from adalloc.core.durations import HOUR
from adalloc.core.money import UNLIMITED
from adalloc.core.pacing.active_plan import ActivePlan
from adalloc.core.pacing.plan import COURSE, Prices
from adalloc.core.pacing.progress import Record
from adalloc.core.traffic.curve import TrafficCurve
from adalloc.core.verdict import Verdict

# One budget and its plan: a straight line, in traffic time, from `origin` to the whole budget.
ALLOWANCE = np.dtype(
    [
        ("budget", np.int64),
        ("committed", np.int64),  # spent and held
        ("origin", np.int64),  # what was committed when the plan started
        ("plan_start", np.float64),
        ("plan_end", np.float64),  # infinite where there is nothing to pace
        ("due", np.float64),  # the bids foreseen between the last solve and the plan's end
        ("course", COURSE),
    ],
    align=True,
)
CAMPAIGN = np.dtype(
    [
        ("known", np.bool_),
        ("paused", np.bool_),
        ("house", np.bool_),
        ("capped", np.bool_),
        ("counts_impressions", np.bool_),
        ("even", np.bool_),
        ("priced", np.bool_),  # the last solve has given it a course
        ("guaranteed", np.bool_),
        ("sponsor", np.bool_),
        ("outranks", np.bool_),  # it can win against a score above its value
        ("tier", np.int8),  # twice its priority, and one more for a sponsor
        ("halt", np.int8),  # the `Verdict` of its schedule or its advertiser's pause, or zero
        ("number", np.int64),
        ("advertiser", np.int64),  # its row, or -1
        ("start", np.float64),
        ("end", np.float64),
        ("flight", ALLOWANCE),
        ("day", ALLOWANCE),
        ("base_price", np.float64),
        ("typical", np.float64),  # the mean value per cost of its bids
        ("best_ratio", np.float64),  # the highest value per cost before its first price
        # These four are copied from `plan.PLANNED`.
        ("evidence", np.float64),
        ("noise", np.float64),
        ("advertiser_price", np.float64),
        ("urgency", np.float64),
        # Its bids since the last solve: as counted, and as foreseen up to the time `foreseen_at`.
        ("seen", np.float64),
        ("foreseen", np.float64),
        ("foreseen_at", np.float64),
        ("bid_rate", np.float64),  # foreseen for each second of this hour
        ("penalty", np.float64),  # infinite for no limit
        ("share", np.float64),
        ("credit", np.float64),  # the impressions that a sponsor is owed
        ("weight", np.float64),  # zero for none
        ("turns", np.int64),  # the weighted ties that it has counted
    ],
    align=True,
)
_CALENDAR = np.dtype(
    [("zone", np.int32), ("origin_time", np.float64), ("origin_day_committed", np.int64)]
)


class CampaignTable:
    """Campaigns and advertisers by number. Its owner keeps `committed` and the prices current."""

    def __init__(self, curve: TrafficCurve | None = None) -> None:
        self.rows: Records = np.zeros(0, CAMPAIGN)
        self.curve = curve or TrafficCurve.flat()
        self.days: dict[str, Day] = {}  # today, in each time zone in use
        self.next_boundary = inf  # of the hour, of a day or of a schedule
        self.schedules = Schedules()
        self._advertisers: dict[str, int] = {}
        self._plan: ActivePlan | None = None
        self._calendar = np.zeros(0, _CALENDAR)
        self._zones: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def define(self, edited: Mapping[int, tuple[Party, PlanOrigin]], now: float) -> None:
        """Add or replace campaigns and advertisers. Their spend and prices stay."""
        missing = max(max(edited, default=-1) + 1 - len(self), 0)
        if missing:
            self.rows = _grown(self.rows, missing)
            _forget_courses(self.rows[-missing:])
            self._calendar = _grown(self._calendar, missing)
        parties = {number: party for number, (party, _) in edited.items()}
        self._advertisers |= {p.id: n for n, p in parties.items() if isinstance(p, Advertiser)}
        self.schedules.assign(parties)
        for number, (party, origin) in edited.items():
            self._define(number, party, origin)
        self.lay_plans(now)

    def origin(self, number: int) -> PlanOrigin:
        _, time, day_committed = self._calendar[number].tolist()
        return PlanOrigin(time, int(self.rows["flight"]["origin"][number]), day_committed)

    def lay_plans(self, now: float) -> None:
        """Draw each plan. Needed again after `next_boundary`, and when the curve changes."""
        self.days = {zone: day_at(now, zone) for zone in self._zones}
        rows, calendar, (is_open, until) = self.rows, self._calendar, self.schedules.at(now)
        midnights = (day.end for day in self.days.values())
        self.next_boundary = min([(now // HOUR + 1) * HOUR, until, *midnights])
        rows["halt"] = np.where(is_open, Verdict.ELIGIBLE, Verdict.OFF_SCHEDULE)
        rows["halt"][self.of_advertiser(rows["paused"], False)] = Verdict.ADVERTISER_PAUSED
        replanned_today = calendar["origin_time"] >= self._today()[0]
        rows["day"]["origin"] = np.where(replanned_today, calendar["origin_day_committed"], 0)
        if self._plan:
            self._plan.lay_hour(rows, now)
        for period, (start, end) in self.lines().items():
            self._lay(rows[period], start, end)
            if self._plan:
                self._plan.lay_line(rows, period, start, end, now)

    def lines(self) -> dict[str, tuple[Floats, Floats]]:
        """When each campaign's even line starts and ends: the flight's, and today's."""
        start, end = np.maximum(self.rows["start"], self._calendar["origin_time"]), self.rows["end"]
        midnight, next_midnight = self._today()
        today = np.maximum(start, midnight), np.minimum(end, next_midnight)
        return {"flight": (start, end), "day": today}

    def set_prices(self, prices: Prices) -> None:
        """Take up a solve's base prices. Campaigns that are newer than it get none."""
        for field in ("base_price", "typical"):
            values = getattr(prices, field)[: len(self)]
            self.rows[field] = 0.0
            self.rows[field][: len(values)] = values

    def apply_plan(self, prices: Prices, now: float, requests_since: int = 0) -> None:
        """Take up a solve's base prices and its plan."""
        self.set_prices(prices)
        _forget_courses(self.rows)
        self._plan = ActivePlan(prices.plan, self.rows) if prices.plan else None
        if self._plan:
            self._plan.catch_up(self.rows, now, requests_since)
        self.lay_plans(now)

    def count_requests(self, now: float, requests: int) -> None:
        """Requests that were served elsewhere, and whose bids are therefore not in `seen`."""
        if self._plan and requests:
            self._plan.count_requests(self.rows, now, requests)

    def of_advertiser(self, by_row: np.ndarray, without_one: float) -> np.ndarray:
        """For each campaign, its advertiser's entry of `by_row`."""
        return np.asarray(np.append(by_row, without_one)[self.rows["advertiser"]])

    @property
    def day_numbers(self) -> Indices:
        numbers = np.array([day.number for day in self.days.values()], np.int32)
        return np.asarray(numbers[self._calendar["zone"]])

    @property
    def paced(self) -> Bools:
        plan_end = np.minimum(self.rows["flight"]["plan_end"], self.rows["day"]["plan_end"])
        return np.asarray(np.isfinite(plan_end))

    def bidding(self, now: float) -> Bools:
        rows = self.rows
        in_flight = (rows["start"] <= now) & (now < rows["end"])
        return np.asarray(rows["known"] & ~rows["paused"] & ~rows["house"] & in_flight)

    def typical_flight(self, now: float) -> float:
        """The median length of the running flights, in traffic seconds. Infinite if none ends."""
        flights = self.rows["flight"][self.bidding(now) & self.paced]
        lengths = flights["plan_end"] - flights["plan_start"]
        return float(np.median(lengths)) if len(lengths) else inf

    def _today(self) -> tuple[Floats, Floats]:
        days = np.array([(day.start, day.end) for day in self.days.values()]).reshape(-1, 2)
        return days[self._calendar["zone"], 0], days[self._calendar["zone"], 1]

    def _define(self, number: int, party: Party, origin: PlanOrigin) -> None:
        row = self.rows[number]
        row["number"], row["paused"], row["capped"] = number, party.paused, bool(party.caps)
        row["flight"]["budget"], row["flight"]["origin"] = party.budget_nanos, origin.committed
        row["day"]["budget"] = party.daily_budget_nanos
        zone = self._zones.setdefault(party.timezone, len(self._zones))
        self._calendar[number] = (zone, origin.time, origin.day_committed)
        if isinstance(party, Campaign):
            self._define_bidding(row, party)
        else:
            row["advertiser"], row["start"], row["end"], row["penalty"] = -1, -inf, inf, inf

    def _define_bidding(self, row: Record, campaign: Campaign) -> None:
        row["known"], row["house"] = True, campaign.house
        row["start"], row["end"] = campaign.starts_at, campaign.ends_at
        row["advertiser"] = self._advertisers[campaign.advertiser] if campaign.advertiser else -1
        row["counts_impressions"] = campaign.unit == "impressions"
        row["even"] = campaign.pacing == "even" and campaign.share is None
        row["guaranteed"] = campaign.guaranteed
        row["penalty"] = inf if campaign.penalty is None else campaign.penalty
        row["sponsor"], row["share"] = campaign.share is not None, campaign.share or 0
        row["tier"] = 2 * campaign.priority + row["sponsor"]
        row["outranks"] = campaign.guaranteed or row["tier"]
        row["weight"] = campaign.weight or 0

    def _lay(self, allowance: Records, start: Floats, end: Floats) -> None:
        paced = self.rows["even"] & (allowance["budget"] != UNLIMITED) & (start < end)
        allowance["plan_start"] = self.curve.traffic_times(start)
        allowance["plan_end"] = np.where(paced, self.curve.traffic_times(end), inf)


def _forget_courses(rows: Records) -> None:
    rows["priced"] = False
    for period in ("flight", "day"):
        rows[period]["course"]["expected"], rows[period]["course"]["reserved"] = np.nan, 0


def _grown(records: Records, extra: int) -> Records:
    grown = np.zeros(len(records) + extra, records.dtype)
    grown[: len(records)] = records
    return grown
