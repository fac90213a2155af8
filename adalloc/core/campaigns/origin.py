"""Where a campaign's even delivery starts from."""

from typing import NamedTuple

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party

_PLANNED_FIELDS = {
    *("budget", "daily_budget", "timezone", "start", "end", "pacing", "paused"),
    *("guaranteed", "share", "schedule"),
}


class PlanOrigin(NamedTuple):
    """The moment of a campaign's creation or last replanning, and what it had committed by then.

    The plan spreads only what was left at that moment over only the time that was left. So a
    campaign that resumes after a pause is not behind, and does not catch up in a lump.
    """

    time: float
    committed: int = 0
    day_committed: int = 0


def needs_new_plan(before: Party, after: Party) -> bool:
    return changes_audience(before, after) or not _PLANNED_FIELDS.isdisjoint(
        after.changes_from(before)
    )


def changes_audience(before: Party, after: Party) -> bool:
    if isinstance(before, Campaign) and isinstance(after, Campaign):
        return before.audience != after.audience
    return False
