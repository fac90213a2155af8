"""Why a candidate loses, and why all do: closed lists, shared by the kernels and the ledger."""

from enum import IntEnum


class Verdict(IntEnum):
    ELIGIBLE = 0  # reported as `won`, or as `outscored`
    UNKNOWN_CAMPAIGN = 1
    NO_BID = 2
    HOUSE_CAMPAIGN = 3
    PAUSED = 4
    NOT_STARTED = 5
    ENDED = 6
    NO_USER_ID = 7
    BUDGET_SPENT = 8
    DAILY_BUDGET_SPENT = 9
    AHEAD_OF_PLAN = 10
    FREQUENCY_CAPPED = 11
    PRICED_OUT = 12
    OFF_SCHEDULE = 13
    SHARE_REACHED = 14
    ADVERTISER_PAUSED = 15
    ADVERTISER_BUDGET_SPENT = 16
    ADVERTISER_DAILY_BUDGET_SPENT = 17
    ADVERTISER_FREQUENCY_CAPPED = 18
    NOT_TARGETED = 19


class Outcome(IntEnum):
    """Where several causes leave an impression without a winner, the highest is reported."""

    HAS_WINNER = 0
    NO_CANDIDATES = 1
    NONE_ELIGIBLE = 2
    PRICED_OUT = 3
