"""Exact frequency caps for a replay: when each user last saw each capped campaign."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adalloc.core.arrays import Floats
from adalloc.core.campaigns.caps import FrequencyCap
from adalloc.core.compiled import kernel
from adalloc.core.traffic.impressions import NO_USER


class Exposures(NamedTuple):
    caps: Floats  # by campaign and cap: (limit, window); a limit of zero is no cap
    seen: Any  # (user, campaign) -> the latest times, oldest first


def no_exposures(caps: Sequence[Sequence[FrequencyCap]]) -> Exposures:
    table = np.zeros((len(caps), max(map(len, caps), default=0) or 1, 2))
    for number, own in enumerate(caps):
        for place, cap in enumerate(own):
            table[number, place] = cap
    return Exposures(table, _empty_history())


@kernel
def is_capped(exposures: Exposures, user: int, campaign: int, now: float) -> bool:
    key = (np.int64(user), np.int64(campaign))
    if key not in exposures.seen:
        return False
    times = exposures.seen[key]
    for limit, window in exposures.caps[campaign]:
        if 0 < limit <= len(times) and now - times[-int(limit)] < window:
            return True
    return False


@kernel
def record_exposure(exposures: Exposures, user: int, campaign: int, now: float) -> None:
    if user == NO_USER:
        return
    key = (np.int64(user), np.int64(campaign))
    times = np.append(exposures.seen[key], now) if key in exposures.seen else np.full(1, now)
    exposures.seen[key] = times[-int(exposures.caps[campaign, :, 0].max()) :]


@kernel
def forget_exposure(exposures: Exposures, user: int, campaign: int, time: float) -> None:
    """Of an ad that was not shown after all."""
    key = (np.int64(user), np.int64(campaign))
    if key in exposures.seen:
        times = exposures.seen[key]
        exposures.seen[key] = np.delete(times, np.flatnonzero(times == time)[:1])


@kernel
def forget_expired(exposures: Exposures, now: float) -> None:
    """Keeps memory to the users inside a window, however long the log is."""
    windows = exposures.caps[:, :, 1]
    for key, times in list(exposures.seen.items()):
        if not len(times) or now - times[-1] >= windows[key[1]].max():
            del exposures.seen[key]


@kernel
def _empty_history() -> Any:
    history = {(np.int64(0), np.int64(0)): np.empty(0)}  # the entry tells numba the types
    history.clear()
    return history
