"""A whole replay from files: its time and its memory."""

import tempfile
from pathlib import Path
from time import perf_counter

from adalloc.core.rules.rule import RULE_NAMES, Rule
from adalloc.files.logs import open_log
from loadtest.benchmarks.rig.measuring import Figures, in_own_process
from replay.run import Experiment, replay
from replay.synthetic.files import write_market
from replay.synthetic.hour import SyntheticMarket


def replay_figures(size: int) -> Figures:
    runs = []
    for impressions in (size, 10 * size):
        with tempfile.TemporaryDirectory() as folder:
            write_market(SyntheticMarket(impressions), Path(folder))
            runs.append(in_own_process(_replay_files, Path(folder), impressions))
        yield f"{impressions:,} impressions, all rules: seconds", runs[-1][0]
        yield f"{impressions:,} impressions, all rules: peak MB", runs[-1][1]
    yield "tenfold log over the first", runs[1][0] / runs[0][0]


def _replay_files(folder: Path, size: int) -> float:
    campaigns, started = SyntheticMarket(size).campaigns(), perf_counter()
    with (
        open_log(folder / "impressions.parquet", campaigns) as log,
        open_log(folder / "train.parquet", campaigns) as train,
    ):
        replay(log, campaigns, Experiment([Rule.named(name) for name in RULE_NAMES]), train)
    return perf_counter() - started
