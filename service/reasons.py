"""The words in which answers, explanations and metrics give their reasons."""

from typing import Literal

from adalloc.core.verdict import Outcome, Verdict

WON, HOUSE, OUTSCORED, STORE_UNAVAILABLE = "won", "house", "outscored", "store_unavailable"
# An earlier slot of its page has gone to the campaign itself, or to a rival of its category.
ALREADY_ON_PAGE, CATEGORY_EXCLUDED = "already_on_page", "category_excluded"
# What decided against a bid that is `outscored`. With `turn`, the scores were equal.
LostOn = Literal["priority", "sponsorship", "guarantee", "turn", "score"]


def name_of(member: Outcome | Verdict) -> str:
    return member.name.lower()


DECISION_REASONS = (
    WON,
    HOUSE,
    *(name_of(outcome) for outcome in Outcome if outcome is not Outcome.HAS_WINNER),
    STORE_UNAVAILABLE,
)
CANDIDATE_REASONS = (
    WON,
    OUTSCORED,
    ALREADY_ON_PAGE,
    CATEGORY_EXCLUDED,
    *(name_of(verdict) for verdict in Verdict if verdict is not Verdict.ELIGIBLE),
)
