"""The market and its past as they would be, had a question's changes been made."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from adalloc.core.arrays import Bools
from adalloc.core.campaigns.origin import PlanOrigin, changes_audience, needs_new_plan
from adalloc.core.campaigns.proposals import Proposal
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.traffic.impressions import Impressions, offsets_of
from adalloc.core.traffic.matcher import Matcher
from adalloc.core.traffic.sampling import SampleChunk
from pricing_job.forecasting.history import History
from pricing_job.planning.market import Market


def suppose(
    market: Market, history: History, proposals: Sequence[Proposal]
) -> tuple[Market, History, list[int]]:
    """Also gives each proposal's number."""
    number_of = {campaign.key: number for number, campaign in enumerate(market.parties)}
    table, parties, created_at = deepcopy(market.table), [*market.parties], [*market.created_at]
    matched_since = np.inf if market.matched_since is None else market.matched_since
    numbers, defined, borrowings = [], {}, []
    targeted_at = [*(np.zeros(len(parties)) if market.targeted_at is None else market.targeted_at)]
    for campaign, before, like, value in proposals:
        likes = [number_of[name] for name in like]
        number, origin = len(parties), PlanOrigin(market.now)
        if before:
            number = number_of[campaign.key]
            origin, row = table.origin(number), table.rows[number]
            if needs_new_plan(before, campaign):
                origin = PlanOrigin(market.now, row["flight"]["committed"], row["day"]["committed"])
        parties[number : number + 1] = [campaign]
        if not before:
            created_at.append(market.now)
            targeted_at.append(0.0)
        if likes:
            created_at[number] = np.minimum(market.created_at, matched_since)[likes].max()
            borrowings.append(
                _Borrowing(history, market.table.matcher, number, likes, value, campaign.unit)
            )
        if changes_audience(before, campaign) if before else any(campaign.audience):
            targeted_at[number] = market.now
        defined[number] = campaign, origin
        numbers.append(number)
    table.define(defined, market.now)
    table.learn_rates()  # a new campaign gets the rates of all
    changed = replace(
        market,
        table=table,
        parties=parties,
        created_at=np.array(created_at),
        targeted_at=np.array(targeted_at),
    )
    if borrowings:
        history = history.changed(partial(_with_borrowed_bids, borrowings))
    return *changed.looking_back(history), numbers


class _Borrowing:
    """A campaign that bids wherever any of `likes` did: at `value`, or at their highest."""

    def __init__(
        self,
        history: History,
        matcher: Matcher,
        number: int,
        likes: list[int],
        value: int | None,
        unit: str,
    ) -> None:
        self.number, self._likes, self._value = number, likes, value
        self._matcher = matcher
        self._counts_impressions = unit == "impressions"
        # Bids are counted for each campaign, so only the sample shows how theirs overlap.
        samples = [chunk.impressions for chunk in history.hours.values()] if likes[1:] else []
        bids = sum(np.count_nonzero(self._theirs(matcher.with_rates(each))) for each in samples)
        self._distinct = sum(len(self.bids(each)[0]) for each in samples) / bids if bids else 1.0

    def bids(self, sample: Impressions) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Impression, value and cost."""
        sample = self._matcher.with_rates(sample)
        theirs = np.flatnonzero(self._theirs(sample))
        theirs = theirs[np.argsort(-sample.value[theirs], kind="stable")]
        owner, best = np.unique(np.searchsorted(sample.offsets, theirs, "right") - 1, True)
        value = np.full(len(owner), self._value) if self._value else sample.value[theirs[best]]
        return (
            owner,
            value,
            np.full(len(owner), NANOS_PER_UNIT) if self._counts_impressions else value,
        )

    def count(self, chunk: SampleChunk) -> float:
        theirs = sum(chunk.bids[like] for like in self._likes if like < len(chunk.bids))
        return float(min(theirs * self._distinct, chunk.requests))

    def _theirs(self, sample: Impressions) -> Bools:
        return np.isin(sample.campaign, self._likes)


def _with_borrowed_bids(borrowings: list[_Borrowing], chunk: SampleChunk) -> SampleChunk:
    numbers = [each.number for each in borrowings]
    counts = np.pad(chunk.bids, (0, max(max(numbers) + 1 - len(chunk.bids), 0)))
    counts[numbers] = [each.count(chunk) for each in borrowings]
    added = [each.bids(chunk.impressions) for each in borrowings]
    owner, value, cost = (np.concatenate([each[at] for each in added]) for at in range(3))
    campaign = np.repeat(numbers, [len(each[0]) for each in added])
    kept, order = chunk.impressions, np.argsort(owner, kind="stable")
    kept = kept.keep_bids(~np.isin(kept.campaign, numbers))
    places = kept.offsets[owner[order] + 1]
    sample = replace(
        kept,
        offsets=kept.offsets + offsets_of(np.bincount(owner, minlength=len(kept))),
        campaign=np.insert(kept.campaign, places, campaign[order]),
        value=np.insert(kept.value, places, value[order]),
        cost=np.insert(kept.cost, places, cost[order]),
    )
    return chunk._replace(impressions=sample, bids=counts)
