"""Why a campaign's recent bids lose."""

import asyncio
from collections import Counter
from secrets import token_hex

import numpy as np

from adalloc.core.arrays import Bools
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.traffic.impressions import Impressions
from adalloc.core.verdict import Verdict
from adalloc.store.catalog.entry import Entry
from adalloc.store.pricing.sample import read_sample
from service.decision.explainer import explain
from service.decision.requests import Request
from service.decision.slots import Slots
from service.reasons import ALREADY_ON_PAGE, CATEGORY_EXCLUDED, OUTSCORED, LostOn, name_of
from service.state.mirror import Mirror

_LOSS_BIDS = 100
_LOSS_IMPRESSIONS = 5000
_LOSS_DEPTH = 16  # a rival further down than this is taken as outscored, without asking the ledger


async def recent_outcomes(slots: Slots, entry: Entry) -> tuple[Counter[str], Counter[str]]:
    """How its latest sampled bids would fare if they came again now, and what they lose on."""
    reasons, outscored = Counter[str](), Counter[str]()
    mirror, looked_at, unwanted = slots.mirror, 0, 0
    async for chunk in read_sample(mirror.ledger):
        sample = chunk.impressions.keep_bids(chunk.impressions.campaign < len(mirror.keys))
        posts, bids = (
            _has_bid(each, entry) for each in (sample, mirror.table.matcher.with_rates(sample))
        )
        for row in np.flatnonzero(bids).tolist():
            reason, lost_on = await _outcome(slots, sample, row, entry.number)
            reasons[reason] += 1
            outscored.update([lost_on] if lost_on else [])
        has_rate = isinstance(entry.party, Campaign) and entry.party.rate_nanos > 0
        would_bid = posts | (has_rate & sample.texts.astype(bool) & ~_names(sample, entry))
        unwanted += int(np.sum(would_bid & ~bids))
        looked_at += len(sample)
        if reasons.total() >= _LOSS_BIDS or looked_at >= _LOSS_IMPRESSIONS:
            break
        await asyncio.sleep(0)
    return reasons + Counter({name_of(Verdict.NOT_TARGETED): unwanted}), outscored


async def _outcome(
    slots: Slots, sample: Impressions, row: int, number: int
) -> tuple[str, LostOn | None]:
    """On a page, the earlier slots choose first."""
    mirror, pages = slots.mirror, sample.filled("page")
    winners: Counter[int] = Counter()
    for earlier in np.flatnonzero((pages[:row] == pages[row]) & (pages[row] != 0)).tolist():
        taken = mirror.separation.ruled_out_by(winners)
        winner = (
            await explain(slots, _as_request(sample, earlier, mirror), _LOSS_DEPTH, taken)
        ).winner
        winners.update([] if winner is None else [winner])
    taken = mirror.separation.ruled_out_by(winners)
    judged = (await explain(slots, _as_request(sample, row, mirror), _LOSS_DEPTH, taken)).bids
    if not (own := next((each for each in judged if each.number == number), None)):
        return name_of(Verdict.UNKNOWN_CAMPAIGN), None
    if number not in taken or own.reason not in (OUTSCORED, name_of(Verdict.SHARE_REACHED)):
        return own.reason, own.lost_on
    return ALREADY_ON_PAGE if number in winners else CATEGORY_EXCLUDED, None


def _names(sample: Impressions, entry: Entry) -> Bools:
    """Which requests name the campaign, even with a bid of zero."""
    return sample.keep_bids(sample.campaign == entry.number).bid_counts > 0


def _has_bid(sample: Impressions, entry: Entry) -> Bools:
    return _names(sample.keep_bids(sample.value > 0), entry)


def _as_request(sample: Impressions, row: int, mirror: Mirror) -> Request:
    impression = sample.slice(row, row + 1)
    bids = np.column_stack([mirror.keys[impression.campaign], impression.value, impression.cost])
    user, floor = int(impression.user[0]), int(impression.floor[0])
    return Request(token_hex(8), user, floor, False, bids, 0, impression.texts[0])
