"""Steal time: how long a virtual machine's cores have waited for the hypervisor to run them."""

from pathlib import Path

_STEAL = 7  # the last column of the sum; those after it count some of the time again


class StealMeter:
    def __init__(self, counters: Path = Path("/proc/stat")) -> None:
        self._counters = counters
        self._before = self._ticks()

    def share(self) -> float:
        """Of all cores' time since it was made. Zero where the system does not tell."""
        passed = [now - before for now, before in zip(self._ticks(), self._before, strict=True)]
        return passed[_STEAL] / max(sum(passed), 1)

    def _ticks(self) -> list[int]:
        if not self._counters.exists():
            return [0] * (_STEAL + 1)
        return [int(ticks) for ticks in self._counters.read_text().split()[1 : _STEAL + 2]]
