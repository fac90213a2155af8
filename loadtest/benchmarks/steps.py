"""A replay whose traffic steps up or down, as when a site moves over in stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.parties import Party
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.traffic.stream import Stream
from loadtest.benchmarks.rig.measuring import Figures
from pricing_job.planning.horizon import Horizon
from pricing_job.planning.offline.whole_log import WholeLog
from replay.bound import hindsight_bound
from replay.run import Experiment, replay

# The share of the traffic that comes: in training, in the log's first half, and in its second.
CASES = {
    "no step": (1, 1, 1),
    "times 10 on the first day": (0.1, 1, 1),
    "times 2 on the first day": (0.5, 1, 1),
    "a third throughout": (1 / 3, 1 / 3, 1 / 3),
    "a third from the first day": (1, 1 / 3, 1 / 3),
    "times 10 in the middle": (0.1, 0.1, 1),
    "times 2 in the middle": (0.5, 0.5, 1),
    "a third from the middle": (1, 1, 1 / 3),
}


@dataclass(frozen=True)
class _Thinned:
    impressions: Impressions
    has_timestamps: bool = True

    @property
    def bid_count(self) -> int:
        return len(self.impressions.value)

    def __len__(self) -> int:
        return len(self.impressions)

    def read(self, start: int, stop: int) -> Impressions:
        return self.impressions.slice(start, stop)


def step_figures(log: Impressions, train: Impressions, parties: Sequence[Party]) -> Figures:
    """Budgets shrink with the traffic of their flights, so that the supply allows them still."""
    is_early = log.time < (log.time[0] + log.time[-1]) / 2

    @cache
    def market(early: float, late: float) -> tuple[_Thinned, list[Party], float]:
        shares = np.where(is_early, early, late)
        thinned = _thinned(log, shares)
        fitted = [_fitted(each, log, shares) for each in parties]
        return thinned, fitted, hindsight_bound(WholeLog(Stream(thinned), fitted, Horizon()))

    for name, (before, *shares) in CASES.items():
        thinned, fitted, bound = market(*shares)
        experiment = Experiment([Rule.named("adaptive")])
        card = replay(thinned, fitted, experiment, _thinned(train, before)).scorecards["adaptive"]
        yield f"{name}: percent of the bound", f"{100 * card.revenue[-1] / bound:.2f}"
        yield f"{name}: goals met, and even", ", ".join(f"{each or 0:.0%}" for each in card.goals)


def _thinned(log: Impressions, shares: np.ndarray | float) -> _Thinned:
    return _Thinned(log.take(np.flatnonzero(np.random.default_rng(0).random(len(log)) < shares)))


def _fitted(party: Party, log: Impressions, shares: np.ndarray) -> Party:
    if not isinstance(party, Campaign):
        return party
    own = shares[(party.starts_at <= log.time) & (log.time < party.ends_at)]
    share = float(own.mean()) if len(own) else 1.0
    digits = 0 if party.unit == "impressions" else 6
    budgets = {name: getattr(party, name) for name in ("budget", "daily_budget")}
    return party.with_changes(
        {name: round(float(each) * share, digits) for name, each in budgets.items() if each}
    )
