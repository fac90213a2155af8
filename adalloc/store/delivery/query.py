"""What a report is asked for: its period, its time zone, its rows and its columns."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from math import inf
from typing import Literal
from zoneinfo import ZoneInfo

from adalloc.core.days import check_timezone
from adalloc.core.errors import InputError

By = Literal["hour", "day", "total", "creative"]


@dataclass(frozen=True)
class Query:
    by: By = "hour"
    timezone: str = "UTC"
    since: datetime | None = None  # these two are in `timezone` unless they have an offset
    until: datetime | None = None
    through: date | None = None
    campaign_id: str | None = None
    advertiser: str | None = None
    with_goals: bool = False  # adds names, eCPM and goals
    include_idle: bool = False  # by day or in total: zeros for what was in flight and got nothing
    has_clicks: bool = False  # see `report.fitted`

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
        labels = [*[self.by] * (self.by != "total"), "campaign_id"]
        figures = ["spent", "impressions", "revenue"]
        if self.with_goals:
            figures = ["name", "unit", *figures, "ecpm", "goal", "share_of_goal"]
        return [*labels, *figures, *clicks * self.has_clicks]

    @property
    def period(self) -> tuple[float, float]:
        until = self.until
        if self.through and self.through < date.max:
            until = datetime.combine(self.through + timedelta(days=1), time.min)
        return self._seconds(self.since, 0.0), self._seconds(until, inf)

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
