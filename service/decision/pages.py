"""A `distinct` batch: the slots of one page, on which no campaign appears twice, and no two
advertisers that share a category."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile

from msgspec import UNSET

from adalloc.core.rules.selection import SHORTLIST
from adalloc.store.errors import StoreError
from adalloc.store.ledger.charges import Decided, earlier_winners
from adalloc.store.rows import OnPage, Undecided
from service.decision.answers import Decision
from service.decision.slots import Slot, Slots
from service.options import MAX_BIDS
from service.state.mirror import Mirror

_SLOTS_IN_A_CALL = 16  # so that other decisions get their turn in the store


async def charge_page(slots: Slots, page: Sequence[Slot], deadline: float) -> None:
    """Earlier slots choose first. Neighbours on one shard share a call."""
    waiting, run = list(page), _next_run(page)
    taken = await _decided_before(slots, page, deadline) if len(run) < len(page) else set()
    taken = slots.mirror.categories.ruled_out_by(taken)
    is_fresh = needs_all = False
    while run := _next_run(waiting):
        for place, slot in enumerate(run):
            # Each slot before it in the call may take one of its candidates.
            most = MAX_BIDS if needs_all and place == 0 else SHORTLIST + place
            slot.charge.on_page = OnPage.LATER if place else OnPage.FIRST
            slots.offer(slot, most, is_fresh, taken)
        charger = run[0].charger
        replies = await charger.replies_to([slot.charge for slot in run], deadline)
        done = list(takewhile(lambda r: r not in (Undecided.NEEDS_MORE, Undecided.STALE), replies))
        for slot, reply in zip(run, done, strict=False):
            slot.reply = reply
        winners = (each.winner for each in done if isinstance(each, Decided))
        taken |= slots.mirror.categories.ruled_out_by({each.number for each in winners if each})
        del waiting[: len(done)]
        needs_all = Undecided.NEEDS_MORE in replies
        if Undecided.STALE in replies:
            await slots.mirror.refresh_before(charger.shard, deadline)
        is_fresh = Undecided.STALE in replies or (is_fresh and not done)
        if asyncio.get_running_loop().time() >= deadline:
            return


def without_repeated_house(mirror: Mirror, decisions: list[Decision]) -> list[Decision]:
    """The ledger keeps its own answers distinct, but not those given without it."""
    shown = [each for each in decisions if each.campaign_id]
    if all(each.decision_id for each in shown):
        return decisions
    taken: set[int] = set()
    for decision in sorted(shown, key=lambda each: each.decision_id is None):
        entry = mirror.catalog.by_key.get(decision.campaign_id or "")
        if entry and decision.decision_id is None and entry.number in taken:
            decision.campaign_id, decision.creative = None, UNSET
        elif entry:
            taken |= mirror.categories.ruled_out_by({entry.number})
    return decisions


def _next_run(waiting: Sequence[Slot]) -> list[Slot]:
    return list(takewhile(lambda s: s.charger is waiting[0].charger, waiting[:_SLOTS_IN_A_CALL]))


async def _decided_before(slots: Slots, page: Sequence[Slot], deadline: float) -> set[int]:
    """Slots of a retry keep their campaigns, wherever they stand on the page."""
    taken: set[int] = set()
    for shard in slots.mirror.shards_up():
        if own := [slot.charge for slot in page if slot.charger.shard is shard]:
            with suppress(StoreError, TimeoutError):  # its slots will go unanswered too
                async with asyncio.timeout_at(deadline):
                    taken.update(await earlier_winners(slots.mirror.ledger, shard, own))
    return taken
