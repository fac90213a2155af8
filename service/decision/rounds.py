"""Offering a slot's candidates to the ledger until it decides. One round is the rule."""

import asyncio
from collections.abc import Sequence

from adalloc.core.rules.selection import SHORTLIST
from adalloc.store.rows import Undecided
from service.decision.slots import Slot, Slots
from service.options import MAX_BIDS


async def charge_each(slots: Slots, batch: Sequence[Slot], deadline: float) -> None:
    replies = []
    for slot in batch:
        slots.offer(slot, SHORTLIST)
        replies.append(slot.charger.replies_to([slot.charge], deadline))
    for slot, reply in zip(batch, replies, strict=True):
        [slot.reply] = await reply
    if undecided := [slot for slot in batch if isinstance(slot.reply, Undecided)]:
        await asyncio.gather(*(second_round(slots, slot, deadline) for slot in undecided))


async def second_round(slots: Slots, slot: Slot, deadline: float) -> None:
    """The whole shortlist was refused, or it was ranked on a copy that an edit has outdated."""
    if slot.reply is Undecided.NEEDS_MORE:
        slots.offer(slot, MAX_BIDS)
        await slot.ask(deadline)
    if slot.reply is Undecided.STALE:
        await slots.mirror.refresh_before(slot.charger.shard, deadline)
        slots.offer(slot, MAX_BIDS, final=True)
        await slot.ask(deadline)
