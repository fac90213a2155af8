"""Campaigns and advertisers as a worker's reads show them, made between its decisions."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.warnings import warnings_of
from adalloc.store.catalog.entry import Entry
from adalloc.store.errors import StoreError
from adalloc.store.ledger.accounts import read_balances
from service.http.alarms import Scene
from service.http.standing import standings
from service.worker import Worker

_IN_A_READ, _IN_A_STEP = 18, 6  # each a quarter of a millisecond of work
_COUNTED_AFRESH = 200  # campaigns
_COUNT_LASTS = 60.0  # seconds
_PATIENCE = 5.0  # well within a scrape's usual time limit


async def views_of(worker: Worker, entries: Sequence[Entry]) -> AsyncIterator[dict[str, Any]]:
    async for entry, view in _standings(worker, entries):
        if isinstance(entry.party, Campaign):
            view["warnings"] = await _warnings(worker, entry, entry.party)
        yield view


async def count_alarms(worker: Worker) -> Counter[str]:
    """By kind. A large catalog is counted once a minute. In an outage, the last count stands."""
    counted_at, counts = worker.alarm_counts
    live = [each for each in worker.mirror.entries if not each.deleted]
    is_due = len(live) <= _COUNTED_AFRESH or monotonic() - counted_at > _COUNT_LASTS
    if is_due and not any(worker.mirror.problems):
        with suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                alarms = [view.get("alarm") async for _, view in _standings(worker, live)]
            counts = Counter(alarm["kind"] for alarm in alarms if alarm)
        worker.alarm_counts = monotonic(), counts
    return counts


async def _standings(
    worker: Worker, entries: Sequence[Entry]
) -> AsyncIterator[tuple[Entry, dict[str, Any]]]:
    """Money comes from the ledger itself, not from the worker's copy."""
    mirror = worker.mirror
    for start in range(0, len(entries), _IN_A_READ):
        page = entries[start : start + _IN_A_READ]
        balances = await read_balances(mirror.ledger, [entry.number for entry in page])
        scene = Scene(mirror.table, mirror.entries, mirror.prices, mirror.now())
        for place, view in enumerate(standings(scene, worker.options.rule, page, balances)):
            yield page[place], view
            if place % _IN_A_STEP == 0:
                await worker.decider.admission.give_way()


async def _warnings(worker: Worker, entry: Entry, campaign: Campaign) -> list[str]:
    """Long targeting takes a while to look through, so that is done once, and in a thread."""
    known, warnings = worker.warnings.get(entry.number, (None, []))
    if known is not campaign:
        warnings = await asyncio.to_thread(warnings_of, campaign, entry.created_at)
        worker.warnings[entry.number] = campaign, warnings
    return warnings
