"""When an operator needs to act, why, and what would mend it.

Being ahead of the even line or behind it is no alarm: the plan puts campaigns there on purpose.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.durations import DAY, WEEK
from adalloc.core.pacing.plan import Prices, Shortfall
from adalloc.core.pacing.progress import Record
from adalloc.core.pacing.table import CampaignTable
from adalloc.core.tuning import MAX_LAG
from adalloc.store.catalog.entry import Entry
from service.http.causes import explained
from service.http.schemas import AlarmKind

SHORT_FROM = 0.02  # of a goal

# A campaign that has won nothing is given this long, and this many requests, to do so.
_GRACE_SECONDS, _GRACE_REQUESTS = 600, 200
_STALE_SECONDS, _STALE_SOLVES = 900, 3
_SHARE_SHORT_FROM = 0.05  # of a sponsorship's share, which rests on the sample alone
_TRYING = ("on pace", "ahead", "behind", "running", "will fall short", "overbooked")
_WAITING = ("scheduled", "off schedule", "spent for today", "advertiser spent")


class Alarm(NamedTuple):
    kind: AlarmKind
    cause: str
    remedy: str


class Scene(NamedTuple):
    table: CampaignTable
    entries: Sequence[Entry]  # all of them, by number
    prices: Prices
    now: float


class Case(NamedTuple):
    """One campaign."""

    entry: Entry
    view: Mapping[str, Any]
    row: Record
    lead: float
    delivered_at: float
    is_short: bool  # of its flight's goal, or of today's
    advertiser_is_spent: bool  # its whole budget, since a day's comes back by itself


def campaign_alarm(case: Case, scene: Scene) -> Alarm | None:
    view, state = case.view, case.view["state"]
    if state == "matches nothing":
        return Alarm(
            "matches nothing",
            f"No recent request meets its conditions ({view['problem']}).",
            "Correct its targeting or its creatives' sizes, or send requests that have them.",
        )
    if state in ("paused", "advertiser paused", "ended"):
        return _stopped_short(case, scene) if view["guaranteed"] else None
    if state == "advertiser spent" and case.advertiser_is_spent:
        cause = f"The budget of its advertiser, {_advertiser(case, scene)}, is spent."
        return Alarm("not serving", cause, "Raise the advertiser's budget.")
    if state in _TRYING and case.row["ended"] >= _GRACE_REQUESTS and not view["impressions"]:
        return Alarm(
            "not serving",
            "It wins, but none of its ads has been reported as shown.",
            "Have your ad server settle its holds, or fetch each impression_url.",
        )
    if state in _TRYING and (_has_stalled(case, scene) or (case.is_short and _has_no_bids(case))):
        return _not_serving(case, scene)
    if state not in (*_TRYING, *_WAITING) or (state == "scheduled" and not case.row["outranks"]):
        return None
    return _falling_short(case, scene) if case.is_short else _oversold(case, scene)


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


def _has_stalled(case: Case, scene: Scene) -> bool:
    view, plan = case.view, scene.prices.plan
    if plan is None or view["spent_today"] or view["held"]:
        return False
    seconds = plan.made_at - max(case.row["start"], case.entry.created_at)
    if seconds < _GRACE_SECONDS or seconds * plan.requests.mean() < _GRACE_REQUESTS:
        return False
    if view["impressions"]:
        # The plan may leave a campaign out for some hours, even one that is behind.
        is_silent = plan.made_at - case.delivered_at >= DAY
        return is_silent and view["state"] != "on pace" and -case.lead > MAX_LAG
    # A small goal, or one that is waiting for its audience's hours, is on pace with nothing.
    return view["state"] != "on pace" or not case.row["typical"]


def _has_no_bids(case: Case) -> bool:
    return not (case.row["typical"] or case.row["rate"] or case.view["spent_today"])


def _not_serving(case: Case, scene: Scene) -> Alarm:
    nothing = f"It has delivered nothing {'today' if case.view['impressions'] else 'yet'}"
    if _has_no_bids(case):
        return Alarm(
            "not serving",
            f"{nothing}, and it has neither a rate nor any posted bid that could win.",
            "Give it a CPM or a CPC, or have your ad server bid for it.",
        )
    return _explained("not serving", f"{nothing}.", case, scene)


def _stopped_short(case: Case, scene: Scene) -> Alarm | None:
    """A guarantee that has ended or is paused. One that is both has been dealt with."""
    view, row = case.view, case.row
    is_daily = view["budget"] is None or view["end"] is None
    goal, done = (
        (view["daily_budget"], view["spent_today"]) if is_daily else (view["budget"], view["spent"])
    )
    if done >= (1 - SHORT_FROM) * float(goal) or scene.now < row["start"]:
        return None
    so_far = f"{_amount(view, done)} of {_amount(view, goal)}{_unit(view)}{' today' * is_daily}"
    if scene.now < row["end"]:
        who = "It" if view["paused"] else f"Its advertiser, {_advertiser(case, scene)},"
        cause = f"{who} is paused, and it has delivered only {so_far}."
        return Alarm("will fall short", cause, "End the pause, or cut its goal.")
    if view["paused"] or is_daily or not case.entry.created_at < row["end"] > scene.now - WEEK:
        return None
    cause = f"It has ended at {done / goal:.0%} of its goal, with {so_far}."
    remedy = "Extend its flight, or book a make-good. To end this alarm, pause it."
    return Alarm("fell short", cause, remedy)


def _falling_short(case: Case, scene: Scene) -> Alarm:
    view, expected = case.view, case.view["expected_delivery"]
    cause = (
        f"It is expected to {'deliver' if _unit(view) else 'spend'} {_amount(view, expected)} of "
        f"{_amount(view, expected + view['shortfall'])}{_unit(view)}"
        f"{' today' * (view['plan_period'] == 'day')}."
    )
    cut = f"cut its {'goal' if view['guaranteed'] else 'budget'} to {_amount(view, expected)}"
    kind: AlarmKind = "overbooked" if case.row["urgency"] > 0 else "will fall short"
    return _explained(kind, cause, case, scene, cut)


def _oversold(case: Case, scene: Scene) -> Alarm | None:
    """Of those whose reads have no `shortfall`: a sponsorship, or a daily goal before its start."""
    view, short = case.view, _shortfall(case, scene)
    is_owed = case.row["sponsor"] or (view["guaranteed"] and view["shortfall"] is None)
    if not (is_owed and short and short.share > _SHARE_SHORT_FROM):
        return None
    if view["guaranteed"]:
        cause = f"It is expected to deliver {1 - short.share:.0%} of its goal."
        return _explained("overbooked", cause, case, scene, "cut its goal")
    share, sold = (f"{100 * view['share'] * part:.3g}%" for part in (1 - short.share, 1))
    cause = f"It is expected to get {share} of its audience, and was sold {sold}."
    return _explained("overbooked", cause, case, scene, f"cut its share to {share}")


def _explained(kind: AlarmKind, what: str, case: Case, scene: Scene, *last_resort: str) -> Alarm:
    short, causes, cures = _shortfall(case, scene), list[str](), list[str]()
    if short and isinstance(campaign := case.entry.party, Campaign):
        advertiser, rival = (
            scene.entries[number].party
            if number is not None and 0 <= number < len(scene.entries)
            else None
            for number in (case.row["advertiser"], short.rival)
        )
        causes, cures = explained(short.limits, campaign, advertiser, rival)
    *cures, last = [*(cures or ["open it to see why its bids lose"]), *last_resort]
    remedy = f"{', '.join(cures)}, or {last}" if cures else last
    return Alarm(kind, " ".join([what, *causes]), f"{remedy[0].upper()}{remedy[1:]}.")


def _shortfall(case: Case, scene: Scene) -> Shortfall | None:
    """By the last solve, unless its terms have changed since."""
    plan = scene.prices.plan
    is_current = plan is not None and case.entry.origin.time <= plan.made_at
    return scene.prices.shortfalls.get(case.entry.number) if is_current else None


def _advertiser(case: Case, scene: Scene) -> str:
    return str(scene.entries[case.row["advertiser"]].party.name)


def _amount(view: Mapping[str, Any], amount: float) -> str:
    return f"{amount:,.{0 if _unit(view) else 2}f}"


def _unit(view: Mapping[str, Any]) -> str:
    return " impressions" if view["unit"] == "impressions" else ""
