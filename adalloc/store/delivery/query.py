"""What a report is asked for: its period, its time zone, its rows and its columns."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from math import inf
from typing import Literal
from zoneinfo import ZoneInfo

from adalloc.core.days import check_timezone
from adalloc.core.errors import InputError

By = Literal["hour", "day", "total", "creative", "advertiser"]

QUARTER = 900  # seconds; delivery is kept no finer

_LAST_MOMENT = datetime(9999, 12, 30, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Query:
    by: By = "hour"
    timezone: str = "UTC"
    since: datetime | None = None  # these two are in `timezone` unless they have an offset
    until: datetime | None = None
    through: date | None = None
    campaign_id: str | None = None
    advertiser: str | None = None
    with_goals: bool = False  # adds names, eCPM, goals and the terms for an invoice
    include_idle: bool = (
        False  # but by hour or creative: zeros for what was in flight and got nothing
    )
    # These three are set by `report.fitted`.
    has_clicks: bool = False
    now: float = inf
    last_end: float = inf  # of the one campaign's flight

    def __post_init__(self) -> None:
        try:
            check_timezone(self.timezone)
        except InputError as error:
            raise InputError(f"timezone: {error}") from None
        if self.until and self.through:
            raise InputError("through: give it or until, not both")

    @property
    def columns(self) -> list[str]:
        clicks = ["clicks", "click_rate"]
        if self.by == "creative":
            return ["campaign_id", "creative_id", "impressions", *clicks]
        figures = ["spent", "impressions", "revenue"]
        if self.by == "advertiser":
            more = ["ecpm", "fees", "unbilled"] * self.with_goals
            return [
                self.by,
                *["name"] * self.with_goals,
                *figures,
                *more,
                *clicks * self.has_clicks,
            ]
        labels = [*[self.by] * (self.by != "total"), "campaign_id"]
        if self.with_goals:
            figures = ["name", "unit", *figures, "ecpm", "goal", "share_of_goal"]
        # These come last, so that the others keep the places that programs know them by.
        terms = ["advertiser", "cpm", "cpc", "fee", "reference", "unbilled"] * self.with_goals
        return [*labels, *figures, *clicks * self.has_clicks, *terms]

    @property
    def asked_period(self) -> tuple[float, float]:
        until = self.until
        if self.through and self.through < date.max:
            until = datetime.combine(self.through + timedelta(days=1), time.min)
        return self._seconds(self.since, 0.0), self._seconds(until, inf)

    @cached_property
    def period(self) -> tuple[float, float]:
        """Both ends go back to a quarter of an hour, so that adjoining periods share no delivery.

        They go forward where nothing has been delivered after them. So does an end in the present
        quarter, since "until now" is meant to include that.
        """
        since, until = self.asked_period
        since += -since % QUARTER if since > self.now else -(since % QUARTER)
        if until < inf:
            is_last = until + QUARTER - until % QUARTER > self.now or until >= self.last_end
            until += -until % QUARTER if is_last else -(until % QUARTER)
        return since, until

    @property
    def stated_period(self) -> dict[str, datetime]:
        """Of those ends that it has."""
        ends = zip(("since", "until"), self.period, strict=True)
        zone = ZoneInfo(self.timezone)
        return {
            name: datetime.fromtimestamp(at, zone) for name, at in ends if 0 < at < _LAST_MOMENT
        }

    def label(self, moment: int) -> str:
        local = datetime.fromtimestamp(moment, ZoneInfo(self.timezone))
        if self.by == "hour":
            return local.replace(minute=0).isoformat().replace("+00:00", "Z")
        return local.date().isoformat() if self.by == "day" else ""

    def span_of(self, label: str) -> tuple[float, float]:
        """The hour or the day with that label, or else the whole period."""
        if not label:
            return self.period
        start = datetime.fromisoformat(label)
        end = start + (timedelta(hours=1) if self.by == "hour" else timedelta(days=1))
        return self._seconds(start, 0.0), self._seconds(end, inf)

    def _seconds(self, moment: datetime | None, default: float) -> float:
        if moment is None:
            return default
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self.timezone)).timestamp()
