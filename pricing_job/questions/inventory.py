"""What there is to sell in a period: of an audience, or by the values of some attributes.

Every sampled request counts, with the weight of its hour of the week. So the same history always
gives the same figures, and the days of a month add up to it.
"""

from collections import defaultdict
from datetime import UTC, datetime
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.special import gammaincinv

from adalloc.core.arrays import Floats, Texts
from adalloc.core.campaigns.attributes import HIDDEN, name_key, unpack_attributes
from adalloc.core.campaigns.inventory_question import InventoryQuestion
from adalloc.core.errors import InputError
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.vocabulary import Vocabulary, unmatched
from pricing_job.forecasting.future import weigh_past
from pricing_job.forecasting.history import History
from pricing_job.forecasting.stand_in import hidden_names
from pricing_job.planning.future.foresight import look_ahead
from pricing_job.planning.horizon import Horizon, Start
from pricing_job.planning.market import Market
from pricing_job.questions.bookings import booked_shares, cut_into_stretches

MAX_ROWS = 1000

_FIGURES = ("requests", "booked", "available", "available_range")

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
    (audience := Matcher()).define({0: question.as_campaign()})
    for field, names in (("by", set(map(name_key, by))), ("targeting", audience.names_of(0))):
        if hidden := sorted(names & hidden_names(history)):
            raise InputError(f"{field}: the values of {hidden[0].decode()!r} are not kept")
    flight = market.table.typical_flight(market.now)
    *_, traffic, past = look_ahead(market, history, flight)
    flight = max(market.now + flight - since, 0)
    edges = cut_into_stretches(market, since, until)
    weights, booked, variance = np.zeros((3, len(past.impressions)))
    for own, (share, doubt) in zip(
        weigh_past(past, edges, traffic.requests, traffic.is_weekly, flight),
        booked_shares(market, history, horizon, start, edges, past.impressions),
        strict=True,
    ):
        weights += own
        booked += own * share
        variance += (own * doubt) ** 2
    if question.targeting:
        weights *= audience.targets(0, past.impressions.texts)
    amounts = np.column_stack([weights, weights**2, booked, np.sqrt(variance)])
    totals = _totals(by, past.impressions.texts[weights > 0], amounts[weights > 0])
    totals = totals or ({} if by else {(): np.zeros(4)})

    columns = [f"attributes.{name}" if name in _FIGURES else name for name in by]
    rows = []
    for values in sorted(totals, key=lambda each: (-round(totals[each][0]), each))[:MAX_ROWS]:
        cells = [*(value.decode() or None for value in values), *_stock(*totals[values])]
        rows.append(dict(zip([*columns, *_FIGURES], cells, strict=True)))
    warnings = [*filter(None, map(Vocabulary(history.attributes).describe_unknown, by))]
    if question.targeting and not weights.any():
        causes = unmatched(audience, {0: question.as_campaign()}, history.attributes)
        warnings.append(f"it matches nothing: {causes.get(0, 'the sample has none on these days')}")
    if len(totals) > MAX_ROWS:
        warnings.append(f"only the largest {MAX_ROWS:,} of {len(totals):,} combinations are shown")
    return {
        "by": columns,
        "since": datetime.fromtimestamp(since, UTC),
        "until": datetime.fromtimestamp(until, UTC),
        "requests": round(weights.sum()),
        "inventory": rows,
        "warnings": warnings,
    }


def _stock(requests: float, squares: float, booked: float, doubt: float) -> list[Any]:
    """The figures of a row. A goal stays as it is if the supply turns out larger or smaller."""
    total, taken = round(requests), round(booked)
    if taken == total and not round(doubt):
        return [total, taken, 0, [0, 0]]
    sampled = requests**2 / squares  # as many of equal weight would tell as much
    low, high = gammaincinv([sampled, sampled + 1], [0.025, 0.975]) * requests / sampled
    bounds = max(low - booked - doubt, 0), high - booked + doubt
    return [total, taken, total - taken, [round(bound) for bound in bounds]]


def _totals(by: list[str], texts: Texts, amounts: Floats) -> dict[Combination, Floats]:
    places: dict[bytes, int] = {}
    which = np.array([places.setdefault(text, len(places)) for text in texts], np.int64)
    by_text = np.column_stack([np.bincount(which, each, len(places)) for each in amounts.T])
    members: defaultdict[Combination, list[int]] = defaultdict(list)
    for text, place in places.items():
        attributes = unpack_attributes(text)
        values = ([v for v in attributes.get(n.encode(), ()) if v != HIDDEN] or [b""] for n in by)
        for combination in islice(product(*values), MAX_ROWS):
            members[combination].append(place)
    return {combination: by_text[own].sum(axis=0) for combination, own in members.items()}
