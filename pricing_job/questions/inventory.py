"""What there is to sell in a period, by the values of some attributes."""

from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice, product
from typing import Any

import numpy as np

from adalloc.core.arrays import Floats, Texts
from adalloc.core.campaigns.attributes import HIDDEN, unpack_attributes
from adalloc.core.campaigns.inventory_question import InventoryQuestion
from adalloc.core.errors import InputError
from adalloc.core.traffic.vocabulary import Vocabulary
from adalloc.core.tuning import PERIODS
from pricing_job.forecasting.future import draw_future
from pricing_job.forecasting.history import History
from pricing_job.forecasting.stand_in import hidden_names
from pricing_job.planning.future.foresight import look_ahead
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market

MAX_ROWS = 1000

_FIGURES = ("requests", "booked", "available")

Combination = tuple[bytes, ...]  # a value for each name, which is empty where a request has none


def inventory(
    question: InventoryQuestion,
    market: Market,
    history: History,
    horizon: Horizon,
    start: Start | None,
) -> dict[str, Any]:
    """A request with several values of an attribute counts under each."""
    by, since, until = question.by, max(question.since, market.now), question.until
    if hidden := [name for name in by if name.encode() in hidden_names(history)]:
        raise InputError(f"by: the values of {hidden[0]!r} are not kept")
    # The plan's own draws spread over all flights, and may leave a short period with few.
    flight = market.table.typical_flight(market.now)
    *_, traffic, past = look_ahead(market, history, flight)
    flight = max(market.now + flight - since, 0)
    edges = np.array([[since, until]])
    draws = draw_future(past, edges, traffic.requests, traffic.is_weekly, flight, history.size)
    requests = _totals(by, past.impressions.texts[draws.source], draws.weight)
    booked = _booked_shares(question, replace(market, least_horizon=until), history, horizon, start)

    columns = [f"attributes.{name}" if name in _FIGURES else name for name in by]
    rows = []
    for values in sorted(requests, key=requests.__getitem__, reverse=True)[:MAX_ROWS]:
        total, taken = round(requests[values]), round(requests[values] * booked.get(values, 0))
        cells = [*(value.decode() or None for value in values), total, taken, total - taken]
        rows.append(dict(zip([*columns, *_FIGURES], cells, strict=True)))
    warnings = [*filter(None, map(Vocabulary(history.attributes).describe_unknown, by))]
    if len(requests) > MAX_ROWS:
        warnings.append(
            f"only the largest {MAX_ROWS:,} of {len(requests):,} combinations are shown"
        )
    return {
        "by": columns,
        "since": datetime.fromtimestamp(since, UTC),
        "until": datetime.fromtimestamp(until, UTC),
        "requests": round(draws.weight.sum()),
        "inventory": rows,
        "warnings": warnings,
    }


def _booked_shares(
    question: InventoryQuestion,
    market: Market,
    history: History,
    horizon: Horizon,
    start: Start | None,
) -> dict[Combination, float]:
    """What the plan gives to guarantees and sponsorships."""
    rows = market.table.rows
    if not (is_firm := market.can_still_win & (rows["guaranteed"] | rows["sponsor"])).any():
        return {}
    start = start or horizon.first_start(market, history)
    posed = horizon.pose(market, history, start)
    tiers, _ = horizon.solve(market, posed, start)
    if tiers.solution.status == "time_limit":
        raise InputError("the solve took longer than solve_time_limit")
    draws, texts = posed.foresight.future.draws, posed.foresight.future.attributes
    taken = np.zeros(len(draws.time))
    for bids, shares in tiers.allocations:
        firm = shares * is_firm[bids.cell // PERIODS]
        taken += np.bincount(bids.owner, firm, len(taken)) * bids.weight
    within = (question.since <= draws.time) & (draws.time < question.until)
    texts = np.full(len(taken), b"", object) if texts is None else texts
    booked, offered = (
        _totals(question.by, texts[within], each[within]) for each in (taken, draws.weight)
    )
    return {values: min(booked[values] / total, 1) for values, total in offered.items()}


def _totals(by: list[str], texts: Texts, weights: Floats) -> dict[Combination, float]:
    by_text: defaultdict[bytes, float] = defaultdict(float)
    for text, weight in zip(texts, weights.tolist(), strict=True):
        by_text[text] += weight
    totals: defaultdict[Combination, float] = defaultdict(float)
    for text, weight in by_text.items():
        attributes = unpack_attributes(text)
        values = ([v for v in attributes.get(n.encode(), ()) if v != HIDDEN] or [b""] for n in by)
        for combination in islice(product(*values), MAX_ROWS):
            totals[combination] += weight
    return totals
