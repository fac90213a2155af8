"""Logs of several days, replayed under `adaptive`."""

from typing import NamedTuple

import numpy as np

from adalloc.core.durations import DAY
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.impressions import Impressions, offsets_of
from replay.run import Experiment, Replay, replay
from tests.support.markets import LogInMemory, campaign
from tests.support.service import at

MONDAY = at("2027-03-01T00:00Z")


def steady(days, per_day):
    """Times in days, evenly spaced."""
    return np.arange(days * per_day) / per_day


def log_of(days, *values, users=None):
    """A value, or a value for each impression, for each campaign. Zero is no bid. Each costs 1."""
    table = np.column_stack([np.broadcast_to(each, len(days)) for each in values])
    bids = table > 0
    return Impressions(
        offsets_of(bids.sum(axis=1)),
        np.nonzero(bids)[1].astype(np.int32),
        np.rint(table[bids] * 1e9).astype(np.int64),
        np.full(bids.sum(), 10**9),
        np.zeros(len(days), np.int64) if users is None else users,
        MONDAY + np.round(DAY * days, 3),
        np.zeros(len(days), np.int64),
    )


def deal(name="deal", **fields):
    return campaign(name, unit="impressions", **fields)


class Flown(NamedTuple):
    days: np.ndarray
    winners: np.ndarray
    replay: Replay

    def by_day(self, number):
        return np.bincount(self.days.astype(int), self.winners == number).astype(int)

    def total(self, number):
        return int(self.by_day(number).sum())

    def revenue(self, rule="adaptive"):
        return self.replay.scorecards[rule].revenue[-1]


def fly(log, campaigns, train=None):
    won = []
    result = replay(
        LogInMemory(log),
        campaigns,
        Experiment([Rule.named("greedy"), Rule.named("adaptive")]),
        train and LogInMemory(train),
        lambda _, winners: won.append(winners["adaptive"]),
    )
    return Flown((log.time - MONDAY) / DAY, np.concatenate(won), result)
