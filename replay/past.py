"""A log as the service's past: the hours that its workers would have counted and sampled."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from adalloc.core.campaigns.attributes import as_sampled, name_key
from adalloc.core.campaigns.parties import Party
from adalloc.core.durations import HOUR
from adalloc.core.errors import InputError
from adalloc.core.traffic.curve import LEARNING_HOURS, TrafficCurve
from adalloc.core.traffic.impressions import as_texts
from adalloc.core.traffic.sampling import SampleChunk
from adalloc.core.traffic.stream import Stream
from replay.sampling import Sampler

_CLOCKS_MAY_DIFFER = 60


def hours_of(
    log: Stream,
    parties: Sequence[Party],
    sample_size: int,
    private: Iterable[str],
    now: float,
    on_progress: Callable[[int], None],
) -> list[SampleChunk]:
    """Those that are recent enough to learn from, oldest first. Raises InputError."""
    if not log.timed:
        raise InputError("timestamp: a history needs a log that has them, and not all the same")
    last = f"{datetime.fromtimestamp(log.last, UTC):%Y-%m-%d %H:%M} UTC"
    if log.last > now + _CLOCKS_MAY_DIFFER:
        raise InputError(
            f"timestamp: the log runs into the future, until {last}; "
            "if its times are local, give their `timezone` in a --mapping file"
        )
    if now // HOUR - log.last // HOUR > LEARNING_HOURS:
        raise InputError(f"timestamp: the log ends at {last}, but history goes back four weeks")
    log.match(parties)
    sampler = Sampler(sample_size, keeps_attributes=True)
    sampler.study(log, TrafficCurve.flat(), LEARNING_HOURS * HOUR, on_progress)
    sampler.history.forget_the_old(now)
    names = [name_key(name) for name in private]
    return [_without_private(hour, names) for _, hour in sorted(sampler.history.hours.items())]


def _without_private(hour: SampleChunk, names: list[bytes]) -> SampleChunk:
    if (texts := hour.impressions.attributes) is None:
        return hour
    kept = as_texts([as_sampled(text, names) for text in texts])
    return hour._replace(impressions=replace(hour.impressions, attributes=kept))
