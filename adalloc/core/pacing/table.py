"""The campaigns and advertisers that the rules read: one record each, in one array."""

from collections.abc import Mapping
from math import inf

import numpy as np

from adalloc.core.arrays import Bools, Floats, Indices, Integers, Records, grown
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser, Party
from adalloc.core.campaigns.schedules import Schedules
from adalloc.core.days import Day, day_at
from adalloc.core.durations import HOUR
from adalloc.core.money import to_nanos
from adalloc.core.pacing import laying
from adalloc.core.pacing.click_rates import learn_click_rates
from adalloc.core.pacing.plan import PLANNED, Plan, Prices
from adalloc.core.pacing.progress import Record
from adalloc.core.pacing.records import CAMPAIGN, TIMING
from adalloc.core.pacing.show_rates import learn_all
from adalloc.core.pacing.standing import runs_now
from adalloc.core.traffic.curve import HOURS_IN_WEEK, TrafficCurve
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.supply import total_between, week_of

_ALL = slice(None)
_NO_PLAN = Plan(0.0, np.zeros(0, PLANNED), np.zeros(HOURS_IN_WEEK), np.zeros((0, HOURS_IN_WEEK)))


class CampaignTable:
    """Campaigns and advertisers by number. Its owner keeps `committed` and the prices current."""

    def __init__(self, curve: TrafficCurve | None = None, matcher: Matcher | None = None) -> None:
        self.rows: Records = np.zeros(0, CAMPAIGN)
        self.curve = curve or TrafficCurve.flat()
        self.days: dict[str, Day] = {}  # today, in each time zone in use
        self.next_boundary = -inf  # of the hour, of a day or of a schedule
        self.schedules = Schedules()
        self.matcher = matcher or Matcher()
        self._advertisers: dict[str, int] = {}
        self._timings = np.zeros(0, TIMING)
        self._supply, self._requests = week_of(_NO_PLAN.bid_shares), week_of(_NO_PLAN.requests)
        self._zones: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def define(self, edited: Mapping[int, tuple[Party, PlanOrigin]], now: float) -> None:
        """Add or replace campaigns and advertisers. Their spend and prices stay."""
        if (size := max(edited, default=-1) + 1) > (known := len(self)):
            arrays = self.rows, self._timings, self._supply
            self.rows, self._timings, self._supply = (grown(each, size) for each in arrays)
            self.rows["show_rate"][known:] = 1.0
            laying.forget_plan(self.rows[known:], self._timings[known:])
        parties = {number: party for number, (party, _) in edited.items()}
        advertisers = {p.id: n for n, p in parties.items() if isinstance(p, Advertiser)}
        self._advertisers |= advertisers
        self.schedules.assign(parties)
        self.schedules.lay_weeks(now)
        self.matcher.define(parties)
        for number, (party, origin) in edited.items():
            self._define(number, party, origin)
        numbers = np.array(list(edited), np.int64)
        if advertisers:
            numbers = np.append(numbers, np.flatnonzero(np.isin(self.rows["advertiser"], numbers)))
        self._lay(numbers, now)

    def origin(self, number: int) -> PlanOrigin:
        timing, committed = self._timings[number], int(self.rows["flight"]["origin"][number])
        return PlanOrigin(timing["origin_time"], committed, int(timing["origin_day_committed"]))

    def lay_plans(self, now: float) -> None:
        """Draw each plan. Needed again after `next_boundary`, and when the curve changes."""
        self.days, self.next_boundary = {}, (now // HOUR + 1) * HOUR
        self._lay(np.arange(len(self)), now)

    def lines(self) -> dict[str, tuple[Floats, Floats]]:
        """When each campaign's even line starts and ends: the flight's, and today's."""
        lines = {period: self._timings[period] for period in ("flight", "day")}
        return {period: (line["start"], line["end"]) for period, line in lines.items()}

    def set_prices(self, prices: Prices, part: slice = _ALL) -> None:
        """Take up a solve's base prices. Campaigns that are newer than it get none."""
        for field in ("base_price", "typical"):
            column = self.rows[field][part]
            values = getattr(prices, field)[part][: len(column)]
            column[: len(values)], column[len(values) :] = values, 0.0

    def apply_plan(
        self, prices: Prices, now: float, requests_since: int = 0, part: slice = _ALL
    ) -> None:
        """Take up a solve's base prices and its plan, for the campaigns in `part`."""
        self.set_prices(prices, part)
        laying.forget_plan(self.rows[part], self._timings[part])
        plan, (first, after, _) = prices.plan or _NO_PLAN, part.indices(len(self))
        own = slice(*np.searchsorted(plan.campaigns["number"], [first, after]))
        self._requests = week_of(plan.requests)
        foreseen = total_between(self._requests, float(plan.made_at), float(now))
        # A restore starts the ledger's count again, which makes `requests_since` negative.
        level = requests_since / foreseen if requests_since >= 0 and foreseen else 1.0
        laying.take_up_plan(
            self.rows,
            self._timings,
            self._supply,
            # Copies, so that the kernel is given one type, and is never compiled among decisions.
            plan.campaigns[own].view(np.uint8).copy().view(PLANNED),
            np.array(plan.bid_shares[own], np.float32, order="C"),
            np.array(plan.requests, np.float64),
            float(plan.made_at),
            float(now),
            level,
        )
        self._lay(np.arange(first, after), now)

    def learn_rates(self) -> float:
        """Of showing and of clicks, from the counts in the rows. Returns the usual show rate."""
        learn_click_rates(self.rows, self.matcher.rates)
        return learn_all(self.rows)

    def count_requests(self, now: float, requests: int) -> None:
        """Requests that were served elsewhere, and whose bids are therefore not in `seen`."""
        laying.count_requests(self.rows, self._timings, float(now), requests)

    def of_advertiser(self, by_row: np.ndarray, without_one: float) -> np.ndarray:
        """For each campaign, its advertiser's entry of `by_row`."""
        return np.asarray(np.append(by_row, without_one)[self.rows["advertiser"]])

    @property
    def day_numbers(self) -> Indices:
        numbers = np.array([day.number for day in self.days.values()], np.int32)
        return np.asarray(numbers[self._timings["zone"]])

    @property
    def paced(self) -> Bools:
        plan_end = np.minimum(self.rows["flight"]["plan_end"], self.rows["day"]["plan_end"])
        return np.asarray(np.isfinite(plan_end))

    def typical_flight(self, now: float) -> float:
        """The median length of the running flights, in traffic seconds. Infinite if none ends."""
        flights = self.rows["flight"][runs_now(self.rows, now) & self.paced]
        lengths = flights["plan_end"] - flights["plan_start"]
        return float(np.median(lengths)) if len(lengths) else inf

    def _define(self, number: int, party: Party, origin: PlanOrigin) -> None:
        row = self.rows[number]
        row["number"], row["paused"], row["capped"] = number, party.paused, bool(party.caps)
        row["flight"]["budget"], row["flight"]["origin"] = party.budget_nanos, origin.committed
        row["day"]["budget"] = party.daily_budget_nanos
        timing = self._timings[number]
        timing["zone"] = self._zones.setdefault(party.timezone, len(self._zones))
        timing["origin_time"], timing["origin_day_committed"] = origin.time, origin.day_committed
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
        row["guaranteed"], row["by_event"] = campaign.guaranteed, campaign.billing == "event"
        row["by_event"] &= not campaign.cpc  # its impressions are reported apart from its clicks
        row["cpc"] = to_nanos(campaign.cpc or 0)
        row["penalty"] = inf if campaign.penalty is None else campaign.penalty
        row["sponsor"], row["share"] = campaign.share is not None, campaign.share or 0
        row["tier"] = 2 * campaign.priority + row["sponsor"]
        row["outranks"] = campaign.guaranteed or row["tier"]
        row["weight"], row["rate"] = campaign.weight or 0, campaign.rate_nanos
        row["free"] = campaign.is_free

    def _lay(self, numbers: Integers, now: float) -> None:
        """These campaigns, or all if a boundary has passed."""
        if now >= self.next_boundary:
            return self.lay_plans(now)
        self.days = {zone: self.days.get(zone) or day_at(now, zone) for zone in self._zones}
        is_open, until = self.schedules.at(now)
        midnights = (day.end for day in self.days.values())
        self.next_boundary = min(self.next_boundary, until, *midnights)
        days = np.array([(day.start, day.end) for day in self.days.values()]).reshape(-1, 2)
        arrays = self.rows, self._timings, self._supply, self._requests
        schedules = self.schedules.of, self.schedules.weeks, is_open
        return laying.lay(numbers, *arrays, self.curve.clock, days, schedules, float(now))
