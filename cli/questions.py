"""Asking about the future: of the running service's pricing job, or of a log."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from adalloc.core.errors import AdallocError, InputError
from cli.output import progress
from cli.settings import Settings

Question = Callable[[float], Sequence[object]]  # given the present time


def ask(
    question: Question, log: Sequence[Path], campaigns_file: Path | None, settings: Settings
) -> dict[str, Any]:
    if bool(log) != bool(campaigns_file):
        raise InputError("--log and --campaigns go together")
    if campaigns_file:
        return _of_log(question, log, campaigns_file, settings)
    return _of_job(question, settings)


def _of_log(
    question: Question, paths: Sequence[Path], campaigns_file: Path, settings: Settings
) -> dict[str, Any]:
    from adalloc.core.traffic.curve import TrafficCurve
    from adalloc.core.traffic.stream import Stream
    from adalloc.files.traffic import read_traffic_shares
    from cli.inputs import Inputs
    from replay.forecasting import forecast_from_log

    inputs = Inputs(settings.mapping)
    campaigns = inputs.campaigns(campaigns_file)
    with inputs.log(paths, campaigns) as log, progress("Forecasting"):
        stream, curve = Stream(log), None
        if settings.traffic_curve:
            shares = read_traffic_shares(settings.traffic_curve)
            curve = TrafficCurve.in_timezone(shares, settings.traffic_timezone, stream.end)
        horizon, size = settings.horizon(), settings.sample_size
        return forecast_from_log(question(stream.end), stream, campaigns, horizon, size, curve)


def _of_job(question: Question, settings: Settings) -> dict[str, Any]:
    from adalloc.store.pricing.forecasts import ask_and_wait
    from cli.store import open_store

    async def wait() -> dict[str, Any]:
        async with store.ledger() as ledger:
            if await ledger.needs_migration():
                raise AdallocError(
                    "the store is an older release's; start this one's service first"
                )
            return await ask_and_wait(ledger, question(ledger.clock()))

    with open_store(settings) as store, progress("Waiting for the pricing job"):
        return asyncio.run(wait())
