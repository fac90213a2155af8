"""A rule's result beside what the log says was earned."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from adalloc.core.campaigns.parties import campaigns_among
from adalloc.core.money import NANOS_PER_UNIT
from replay.actual import ACTUAL, LIMITS, Actual
from replay.goals import flights_in
from replay.run import Replay
from replay.summary import format_revenue

_MOST_NAMED = 5


class Comparison(NamedTuple):
    rule: str
    actual: float
    gain: float
    gains: dict[str, float]  # by campaign, the largest first
    unknown_winners: dict[str, dict[str, float]]
    limits_passed: dict[str, dict[str, int]]  # impressions, by limit
    wins_without_a_bid: dict[str, int]
    overdelivered: float  # the log's revenue from past a budget, or from outside a flight
    unfinished: list[str]  # the campaigns whose budgets are also for days after the log

    @property
    def verdict(self) -> str:
        gain = _change(self.gain, self.actual)
        verdict = (
            f"With the rule {self.rule}, adalloc would have earned {gain} "
            f"than the log's {format_revenue(self.actual)}."
        )
        if not (over := self.overdelivered):
            return verdict
        unbilled = _change(self.gain + over, self.actual - over)
        return (
            f"{verdict} Of the log's, {format_revenue(over)} was past a budget or a flight. "
            f"If that was not billed, adalloc earns {unbilled}."
        )

    def sentences(self, most: int | None = _MOST_NAMED) -> Iterator[str]:
        gains = self.gains.items()
        named = {
            "These gain": (f"{id} ({format_revenue(gain)})" for id, gain in gains if gain > 0),
            "These lose": (f"{id} ({format_revenue(-g)})" for id, g in reversed(gains) if g < 0),
            "These winners are not among the campaigns, so only actual has their revenue": (
                f"{_printable(id)} ({_count(own['impressions'])}, {format_revenue(own['revenue'])})"
                for id, own in self.unknown_winners.items()
            ),
            "The log passes these limits, which the rules keep": (
                f"{id}'s {limit} ({_count(count)})"
                for id, own in self.limits_passed.items()
                for limit, count in own.items()
            ),
            "These won without a bid, and earned only what the log says": (
                f"{id} ({_count(count)})" for id, count in self.wins_without_a_bid.items()
            ),
            "These outlast the log, so greedy and the bound can spend their later days' budgets": (
                self.unfinished
            ),
        }
        yield self.verdict
        for opening, entries in named.items():
            if listed := _listed(entries, most):
                yield f"{opening}: {listed}."


def compare(replay: Replay, actual: Actual, rule: str, unknown_ids: Sequence[str]) -> Comparison:
    ours, theirs = replay.scorecards[rule], replay.scorecards[ACTUAL]
    gained = (ours.revenue_by_campaign - theirs.revenue_by_campaign) / NANOS_PER_UNIT
    campaigns = campaigns_among(replay.parties)
    gains = {each.id: round(float(gained[number]), 9) for number, each in campaigns.items()}
    ids = dict(enumerate(unknown_ids, len(replay.parties)))
    *_, is_within = flights_in(replay.stream, replay.parties)
    return Comparison(
        rule,
        theirs.revenue[-1],
        round(ours.revenue[-1] - theirs.revenue[-1], 9),
        dict(sorted(gains.items(), key=lambda item: -item[1])),
        {
            ids.get(number, ""): {"impressions": int(own[0]), "revenue": round(float(own[1]), 9)}
            for number, own in sorted(actual.unknown.items(), key=lambda item: -item[1][0])
        },
        {
            party.id if number in campaigns else f"advertiser {party.id}": {
                limit: count for limit, count in zip(LIMITS, own.tolist(), strict=True) if count
            }
            for number, (party, own) in enumerate(zip(replay.parties, actual.passed, strict=True))
            if own.any()
        },
        {
            each.id: int(actual.without_bid[number])
            for number, each in campaigns.items()
            if actual.without_bid[number] and not each.house
        },
        actual.overdelivered / NANOS_PER_UNIT,
        [each.id for n, each in campaigns.items() if each.budget and not is_within[n]],
    )


def _change(gain: float, base: float) -> str:
    share = f" ({gain / base:+.1%})" if base else ""
    return f"{format_revenue(abs(gain))} {'less' if gain < 0 else 'more'}{share}"


def _printable(winner: str) -> str:
    """It comes from a log, and must not steer the terminal."""
    return (winner if winner.isprintable() else ascii(winner)) or "no winner"


def _count(impressions: float) -> str:
    return f"{impressions:,} impression{'s' * (impressions != 1)}"


def _listed(entries: Iterable[str], most: int | None) -> str:
    every = list(entries)
    rest = len(every) - len(every[:most])
    return ", ".join(every[:most]) + f", and {rest:,} more" * (rest > 0)
