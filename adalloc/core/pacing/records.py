"""What the kernels know of each campaign. Advertisers have the same records."""

import numpy as np

from adalloc.core.pacing.plan import COURSE

# One budget and its plan: a straight line, in traffic time, from `origin` to the whole budget.
ALLOWANCE = np.dtype(
    [
        ("budget", np.int64),
        ("committed", np.int64),  # spent and held
        ("goal", np.int64),  # what is paced: the budget, or its part of its advertiser's
        ("unshown", np.int64),  # what its open holds are expected to give back
        ("origin", np.int64),  # what was committed when the plan started
        ("plan_start", np.float64),
        ("plan_end", np.float64),  # infinite where there is nothing to pace
        # The same two, moved so that the line between them leaves out a schedule's closed hours.
        ("open_start", np.float64),
        ("open_end", np.float64),
        ("due", np.float64),  # the bids foreseen between the last solve and the plan's end
        ("course", COURSE),
    ],
    align=True,
)
CAMPAIGN = np.dtype(
    [
        ("known", np.bool_),
        ("paused", np.bool_),
        ("house", np.bool_),
        ("capped", np.bool_),
        ("counts_impressions", np.bool_),
        ("even", np.bool_),
        ("priced", np.bool_),  # the last solve has given it a course
        ("guaranteed", np.bool_),
        ("sponsor", np.bool_),
        ("has_page", np.bool_),  # it is a takeover, and has the page that is being decided
        ("free", np.bool_),  # its stored rate is only nominal
        ("outranks", np.bool_),  # it can win against a score above its value
        ("by_event", np.bool_),
        ("tier", np.int8),  # twice its priority, and one more for a sponsor
        ("halt", np.int8),  # the `Verdict` of its schedule or its advertiser's pause, or zero
        ("number", np.int64),
        ("advertiser", np.int64),  # its row, or -1
        ("start", np.float64),
        ("end", np.float64),
        ("flight", ALLOWANCE),
        ("day", ALLOWANCE),
        ("base_price", np.float64),
        ("typical", np.float64),  # the mean value per cost of its bids
        ("best_ratio", np.float64),  # the highest value per cost before its first price
        # These four are copied from `plan.PLANNED`.
        ("evidence", np.float64),
        ("noise", np.float64),
        ("advertiser_price", np.float64),
        ("urgency", np.float64),
        # Its bids since the last solve: as counted, and as foreseen up to the time `foreseen_at`.
        ("seen", np.float64),
        ("foreseen", np.float64),
        ("foreseen_at", np.float64),
        ("bid_rate", np.float64),  # foreseen for each second of this hour
        # From its accounts: what is held, and the decisions that have ended and been billed.
        ("held", np.int64),
        ("ended", np.float64),
        ("billed", np.float64),
        ("show_rate", np.float64),
        ("rate", np.int64),  # what its stored rate bids; zero for none
        ("cpc", np.int64),
        ("clicks", np.float64),  # these two are from its accounts too
        ("clickable", np.float64),
        ("penalty", np.float64),  # infinite for no limit
        ("share", np.float64),
        ("credit", np.float64),  # the impressions that a sponsor is owed
        ("phase", np.float64),  # from 0 to 1: how much credit its next turn waits for
        ("weight", np.float64),  # zero for none
        ("turns", np.int64),  # the weighted ties that it has counted
    ],
    align=True,
)
# What only the laying of plans reads. It is kept apart, so that a decision touches less memory.
_LINE = np.dtype([("start", np.float64), ("end", np.float64)])
TIMING = np.dtype(
    [
        ("zone", np.int64),
        ("origin_time", np.float64),
        ("origin_day_committed", np.int64),
        ("flight", _LINE),
        ("day", _LINE),
        ("planned_at", np.float64),  # when its plan was made; NaN for none
        ("bid_share", np.float64),  # of this hour's requests
    ],
    align=True,
)
