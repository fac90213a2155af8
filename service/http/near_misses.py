"""Refusing a parameter that was surely meant as another. Ignored, it would widen the answer.

`/delivery?campaign=x` would give everyone's revenue. Others, such as a cache's `_`, are ignored.
"""

from collections.abc import Awaitable, Callable

from fastapi import Request

from adalloc.core.errors import InputError, letters_of, nearest

_SIMILARITY = 0.8
_OTHER_WORDS = {
    "campaign_id": "campaign campaigns id cid lineitem lineitemid",
    "advertiser": "advertiserid advertiserids client",
    "since": "from after begin start startdate starttime datefrom fromdate day date month period",
    "through": "to end enddate dateto todate thru",
    "until": "before endtime",
    "timezone": "tz zone",
    "by": "group groupby granularity interval",
    "with_goals": "goals",
    "include_idle": "idle",
    "targeting": "audience target where filter",
}


def only(*names: str) -> Callable[[Request], Awaitable[None]]:
    """A dependency for a route that takes these parameters."""
    meant_by = {word: name for name in names for word in _OTHER_WORDS.get(name, "").split()}

    async def check(request: Request) -> None:
        for given in sorted(request.query_params.keys() - set(names)):
            if meant := meant_by.get(letters_of(given)) or nearest(given, names, _SIMILARITY):
                raise InputError(f"unknown parameter {given[:100]!r}; did you mean {meant!r}?")

    return check
