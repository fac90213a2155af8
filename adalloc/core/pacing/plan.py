"""What a solve hands to the service."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

# The way that a solve lays out for one budget: the flight's, or the day's.
COURSE = np.dtype(
    [
        ("began", np.float64),  # when the budget's even line starts
        ("had", np.float64),  # the campaign's bids between then and the solve
        ("foreseen", np.float64),  # those, and all that the solve expected to come
        ("trust", np.float64),  # the share of the bids to come that can be counted on
        ("price", np.float64),  # the LP's dual value
        ("tie_break", np.float64),  # added to it, for a campaign that ties with others
        ("later_price", np.float64),  # these two are for a line that starts after the solve
        ("later_tie_break", np.float64),
        # What should be committed: straight between these two points, and from there to the end.
        ("from_progress", np.float64),
        ("from_committed", np.float64),
        ("to_progress", np.float64),
        ("to_committed", np.float64),
        ("reserved", np.float64),  # of an advertiser's budget: what its guarantees still need
        # For a campaign that only its advertiser's budget limits: its part of that. Zero for none.
        ("goal", np.float64),
        ("later_goal", np.float64),
        ("expected", np.float64),  # what will be committed at the end; NaN where nobody knows
    ]
)
PLANNED = np.dtype(
    [
        ("number", np.int64),
        ("priced", np.bool_),  # false while nothing is known of its bids
        ("evidence", np.float64),  # how many of its bids the forecast's level rests on
        ("noise", np.float64),  # from 0 to 1: how much of the noise for near-ties it gets
        ("advertiser_price", np.float64),  # of its advertiser's budgets, for a unit of its own
        ("urgency", np.float64),  # the share of its goal that an overbooked guarantee will miss
        ("flight", COURSE),
        ("day", COURSE),
    ]
)


@dataclass(frozen=True)
class Plan:
    """What `adaptive` serves until the next solve."""

    made_at: float
    campaigns: np.ndarray  # of PLANNED, one for each paced campaign, and some advertisers
    # By hour of the week, in UTC: requests a second, and the share that each campaign bids on.
    requests: np.ndarray
    bid_shares: np.ndarray


class Limit(StrEnum):
    """What can keep a campaign from its goal."""

    SUPPLY = "supply"
    FLOORS = "floors"  # or, under a cap, requests without a user
    REACH = "reach"  # frequency caps, and its slots of a page
    DAILY_BUDGET = "daily budget"
    ADVERTISER = "advertiser"
    RIVALS = "rivals"


class Shortfall(NamedTuple):
    share: float  # of what it is still to get
    limits: list[Limit]  # the one that costs it most comes first
    rival: int | None  # who gets most of its supply


@dataclass(frozen=True)
class Prices:
    """The lists hold one entry for each campaign, by number."""

    version: int = 0
    solved_version: int = 0  # lower where they were renewed without a solve; 0 where not known
    published_at: float | None = None
    solver: str | None = None  # whose duals they are, or `smoothed` for the presolve's prices
    gap: float | None = None
    guarantee_shortfall: float | None = None  # the share of their open goals that the LP leaves
    solve_seconds: float | None = None
    sample_size: int = 0
    base_price: list[float] = field(default_factory=list)
    typical: list[float] = field(default_factory=list)
    plan: Plan | None = None
    decisions: int = 0  # the ledger's count when the plan was made
    unmatched: dict[int, str] = field(default_factory=dict)  # why these campaigns match no request
    shortfalls: dict[int, Shortfall] = field(default_factory=dict)
