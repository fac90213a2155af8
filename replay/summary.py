"""The paper's Table 1, for a replay."""

from collections.abc import Mapping
from typing import NamedTuple

from replay.run import CHECKPOINTS, Replay


class Row(NamedTuple):
    revenue: float
    over_greedy: float | None  # None where greedy earned nothing
    share_of_bound: float | None
    mid_flight_oob: int
    final_oob: int
    goals_met: float | None  # None where no campaign has a goal
    evenness: float | None


_HEADINGS = (
    "rule",
    "revenue",
    "over greedy",
    "share of bound",
    "out of budget, mid flight",
    "at the end",
)


def summarise(replay: Replay, bound: float) -> dict[str, Row]:
    greedy = replay.scorecards["greedy"].revenue[-1]
    return {
        name: Row(
            scorecard.revenue[-1],
            scorecard.revenue[-1] / greedy - 1 if greedy else None,
            scorecard.revenue[-1] / bound if bound else None,
            scorecard.out_of_budget[CHECKPOINTS // 2],
            scorecard.out_of_budget[-1],
            *scorecard.goals,
        )
        for name, scorecard in replay.scorecards.items()
    }


def table(rows: Mapping[str, Row]) -> tuple[list[str], list[list[str]]]:
    """Its headings and its cells. Goals show only where there are some."""
    has_goals = any(row.goals_met is not None for row in rows.values())
    headings = [*_HEADINGS, *["goals met", "even"] * has_goals]
    return headings, [_cells(name, row) for name, row in rows.items()]


def _cells(name: str, row: Row) -> list[str]:
    return [
        name,
        format_revenue(row.revenue),
        "-" if row.over_greedy is None or name == "greedy" else f"{row.over_greedy:+.2%}",
        "-" if row.share_of_bound is None else f"{row.share_of_bound:.2%}",
        str(row.mid_flight_oob),
        str(row.final_oob),
        *(f"{share:.0%}" for share in (row.goals_met, row.evenness) if share is not None),
    ]


def format_revenue(amount: float) -> str:
    return f"{amount:,.2f}" if amount >= 1000 else f"{amount:.6f}"
