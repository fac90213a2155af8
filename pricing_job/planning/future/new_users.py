"""How many more users will come, judged from how often those of the sample came back.

If a third quarter of the sample adds 100 and the fourth 80, each later one is taken to add 80% of
the one before. The quarters that are left out together lie apart, so that one visit is not in both.
"""

from collections.abc import Callable

import numpy as np

from adalloc.core.arrays import Floats, Integers
from adalloc.core.traffic.impressions import NO_USER

_QUARTERS = 4


def growth_of_reach(user: Integers, time: Floats, limit: int) -> Callable[[float], float]:
    """The ads that a cap of `limit` for ever would allow, in so many times the sample's span."""
    user = user[np.argsort(time, kind="stable")]
    is_named, quarter = user != NO_USER, np.arange(len(user)) * _QUARTERS // len(user)
    users, which = np.unique(user[is_named], return_inverse=True)
    cells = quarter[is_named] * len(users) + which
    visits = np.bincount(cells, minlength=_QUARTERS * len(users)).reshape(_QUARTERS, len(users))
    in_all = visits.sum(axis=0, keepdims=True)
    two, three, whole = (
        np.minimum(parts, limit).sum() / len(parts)
        for parts in (visits[:2] + visits[2:], in_all - visits, in_all)
    )
    kept = (whole - three) / max(three - two, 1e-9)

    def served_in(spans: float) -> float:
        more = _QUARTERS * max(spans - 1, 0)
        later = more if kept >= 1 else kept * (1 - kept**more) / (1 - kept)
        named = (
            np.interp(spans, [0, 0.5, 0.75, 1], [0, two, three, whole]) + (whole - three) * later
        )
        return float(named + spans * np.count_nonzero(~is_named))

    return served_in
