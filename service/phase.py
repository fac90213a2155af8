"""How far the service is in its life. The supervisor says, and every worker can read it."""

from ctypes import c_int
from enum import IntEnum
from multiprocessing.sharedctypes import RawValue


class Phase(IntEnum):
    PREPARING = 0  # the store is not for the workers yet
    STARTING = 1
    SERVING = 2
    DRAINING = 3


SharedPhase = c_int


def shared_phase(phase: Phase) -> SharedPhase:
    return RawValue(c_int, phase)
