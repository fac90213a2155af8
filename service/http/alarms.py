"""When an operator needs to act, why, and what would mend it.

Being ahead of the even line or behind it is no alarm: the plan puts campaigns there on purpose.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from adalloc.core.pacing.plan import Prices
from adalloc.core.pacing.progress import Record
from adalloc.core.tuning import MAX_LAG
from service.http.schemas import AlarmKind

# A campaign that has won nothing is given this long, and this many requests, to do so.
_GRACE_SECONDS, _GRACE_REQUESTS = 600, 200
_STALE_SECONDS, _STALE_SOLVES = 900, 3
_TRYING = ("on pace", "ahead", "behind", "running", "will fall short", "overbooked")

View = Mapping[str, Any]


class Alarm(NamedTuple):
    kind: AlarmKind
    cause: str
    remedy: str


def campaign_alarm(
    view: View, row: Record, advertiser_is_spent: bool, lead: float, prices: Prices
) -> Alarm | None:
    """`advertiser_is_spent` is about its whole budget, since a day's comes back by itself."""
    if view["state"] == "matches nothing":
        return Alarm(
            "matches nothing",
            f"No recent request meets its conditions ({view['problem']}).",
            "Correct its targeting or its creatives' sizes, or send requests that have them.",
        )
    if view["state"] == "advertiser spent" and advertiser_is_spent:
        return Alarm(
            "not serving",
            f"The budget of its advertiser, {view['advertiser']}, is spent.",
            "Raise the advertiser's budget.",
        )
    if view["state"] in _TRYING and row["ended"] >= _GRACE_REQUESTS and not view["impressions"]:
        return Alarm(
            "not serving",
            "It wins, but none of its ads has been reported as shown.",
            "Have your ad server settle its holds, or fetch each impression_url.",
        )
    if view["state"] in _TRYING and _has_stalled(view, row, lead, prices):
        return _not_serving(view, row)
    if view["state"] in ("will fall short", "overbooked"):
        return _not_serving(view, row) if _has_no_bids(view, row) else _falling_short(view)
    return None


def prices_alarm(age: float | None, every: float | None, job_is_running: bool) -> Alarm | None:
    """`age` is None before the first prices, and `every` where the job runs elsewhere."""
    stale_after = max(_STALE_SECONDS, _STALE_SOLVES * (every or 0))
    if job_is_running if age is None else age <= stale_after:
        return None
    cause = "There are no prices" if age is None else f"The prices are {age / 60:,.0f} minutes old"
    return Alarm(
        "prices stale",
        f"{cause}. Budgets and caps still hold, but pacing and revenue suffer.",
        "The pricing job is running, so check that requests arrive, and read its log."
        if job_is_running
        else "Start the pricing job: adalloc price --every 60s",
    )


def _has_stalled(view: View, row: Record, lead: float, prices: Prices) -> bool:
    if prices.plan is None or view["spent_today"] or view["held"]:
        return False
    seconds = prices.plan.made_at - max(row["start"], view["created_at"].timestamp())
    if seconds < _GRACE_SECONDS or seconds * prices.plan.requests.mean() < _GRACE_REQUESTS:
        return False
    if view["impressions"]:
        return view["state"] != "on pace" and -lead > MAX_LAG
    # A small goal, or one that is waiting for its audience's hours, is on pace with nothing.
    return view["state"] != "on pace" or not row["typical"]


def _has_no_bids(view: View, row: Record) -> bool:
    return not (row["typical"] or view["bid_cpm"] or view["spent_today"])


def _not_serving(view: View, row: Record) -> Alarm:
    nothing = f"It has delivered nothing {'today' if view['impressions'] else 'yet'}"
    if _has_no_bids(view, row):
        return Alarm(
            "not serving",
            f"{nothing}, and it has neither a rate nor any posted bid that could win.",
            "Give it a CPM or a CPC, or have your ad server bid for it.",
        )
    needs_user = " Its frequency cap needs requests with a user id." * bool(row["capped"])
    return Alarm(
        "not serving",
        f"{nothing}.{needs_user}",
        "Open it to see why its bids lose. If it is outbid, raise its rate or its priority.",
    )


def _falling_short(view: View) -> Alarm:
    expected, short = view["expected_delivery"], view["shortfall"]
    is_counted, is_daily = view["unit"] == "impressions", view["plan_period"] == "day"
    digits = 0 if is_counted else 2
    cause = (
        f"It is expected to {'deliver' if is_counted else 'spend'} {expected:,.{digits}f} of "
        f"{expected + short:,.{digits}f}{' impressions' * is_counted}{' today' * is_daily}"
    )
    cures = ["widen its targeting"] * bool(view["targeting"])
    cures += ["loosen its frequency cap"] * bool(view["frequency_caps"])
    cures += ["extend its flight"] * (not is_daily)
    if view["state"] == "overbooked":
        cause += ". If other deals take what it needs, its page can name them"
    elif view["penalty"] is not None:
        cures.append("raise its penalty")
    elif not view["guaranteed"]:
        cures += ["raise its rate", "make it a guarantee"]
    cut = f"cut its {'goal' if view['guaranteed'] else 'budget'} to {expected:,.{digits}f}"
    remedy = f"{', '.join(cures)}, or {cut}" if cures else cut
    return Alarm(view["state"], f"{cause}.", f"{remedy[0].upper()}{remedy[1:]}.")
