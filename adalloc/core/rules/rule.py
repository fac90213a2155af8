"""The allocation rules and their settings. `judge.py` has what they compute."""

from enum import IntEnum
from math import nan
from typing import NamedTuple, Self


class Kind(IntEnum):
    GREEDY = 0
    FIXED = 1
    LOG = 2
    EXPONENTIAL = 3
    MSVV = 4
    MIRROR = 5
    ADAPTIVE = 6


RULE_NAMES = tuple(kind.name.lower() for kind in Kind)

_DEFAULT_KAPPA = {Kind.EXPONENTIAL: 10.0, Kind.MIRROR: 3.0, Kind.ADAPTIVE: 0.5}


class Rule(NamedTuple):
    kind: int  # a Kind, held as a plain int since numba dispatches on that fastest
    kappa: float  # how hard the price answers a lead over the plan; the step of `mirror`
    gamma: float  # the `log` rule's weight, in money. NaN gives each campaign its own

    @classmethod
    def named(cls, name: str, kappa: float | None = None, gamma: float | None = None) -> Self:
        kind = Kind[name.upper()]
        return cls(
            int(kind),
            _DEFAULT_KAPPA.get(kind, 0.0) if kappa is None else float(kappa),
            nan if gamma is None else float(gamma),
        )

    @property
    def name(self) -> str:
        return RULE_NAMES[self.kind]
