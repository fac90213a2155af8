"""The risk framework of sections 3 and 4 of the paper, from which its four rules follow.

A rule is a *value function*: what a campaign's remaining budget is taken to be worth. Its price is
that function's slope, and giving each impression to the best score makes the risk least.
Amounts here are plain floats, in units of money.

The paper's `h/N` is read as `h/M`, its `k` as `kappa`, and its log penalty's `lambda` as `gamma`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import exp, log

from adalloc.core.rules.rule import Kind, Rule


@dataclass(frozen=True)
class ValueFunction:
    rule: Rule
    budget: float
    base_price: float
    progress: float

    def __post_init__(self) -> None:
        if self.rule.kind not in (Kind.GREEDY, Kind.FIXED, Kind.LOG, Kind.EXPONENTIAL):
            raise ValueError(f"the paper gives no value function for {self.rule.name}")

    def __call__(self, remaining: float) -> float:
        kind, kappa, gamma = self.rule
        if kind == Kind.GREEDY:  # (18)
            return 0.0
        if kind == Kind.FIXED:  # (19)
            return self.base_price * remaining
        if kind == Kind.LOG:  # (21)
            return self.base_price * remaining + gamma * log(remaining / self.budget)
        lead = 1 - remaining / self.budget - self.progress
        return -self.base_price * self.budget / kappa * exp(kappa * lead)  # (23)

    def penalty(self, expected_price: float) -> float:
        """Lemma 5: the most by which this function overrates a budget worth `expected_price`.

        The paper's closed form for the exponential rule, (69), holds where its maximiser (66) lies
        within the budget. Elsewhere the supremum is at the nearer end.
        """
        kind, kappa, gamma = self.rule
        overrated = (self.base_price - expected_price) * self.budget
        if kind == Kind.GREEDY:
            return 0.0
        if kind == Kind.FIXED:  # (20)
            return max(overrated, 0.0)
        if kind == Kind.LOG:  # (22)
            return overrated if overrated >= -gamma else gamma * (log(gamma / -overrated) - 1)
        if self.base_price > 0 and expected_price > 0:
            used = self.progress + log(expected_price / self.base_price) / kappa
            if 0 <= used <= 1:
                return expected_price * self.budget * (used - 1 - 1 / kappa)
        return max(self(remaining) - expected_price * remaining for remaining in (0, self.budget))


def risk(revenue: float, budgets: Iterable[tuple[ValueFunction, float]]) -> float:
    """Lemma 2: the risk of having earned `revenue`, with each budget's remainder as given."""
    return -revenue - sum(worth(remaining) for worth, remaining in budgets)
