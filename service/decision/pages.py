"""A `distinct` batch: the slots of one page, on which a campaign takes at most its `per_page`, and
no two advertisers of one category meet."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Sequence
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
from service.state.bids import KEY, VALUE

_SLOTS_IN_A_CALL = 16  # so that other decisions get their turn in the store


class Page:
    """A page that asks again says what it shows, and which takeovers it has passed over."""

    def __init__(
        self, slots: Slots, id: int = 0, shown: Iterable[int] = (), passed: Iterable[int] = ()
    ) -> None:
        self.id = id  # in the sample; zero for a page of one slot
        self.shown = Counter(shown)
        self.passed = set(passed) - self.shown.keys()
        self._slots, self._mirror = slots, slots.mirror
        self._taken_over_by = self._mirror.separation.takeovers & self.shown.keys()
        self._winners: dict[str, int] = {}  # by impression

    async def charge(self, batch: Sequence[Slot], deadline: float) -> None:
        """Earlier slots choose first. Neighbours on one shard share a call."""
        waiting, is_fresh, needs_all = list(batch), False, False
        if len(self._next_run(waiting, self.shown)) < len(batch):
            await self._recall_winners(batch, deadline)
        while waiting:
            shown = self.shown + Counter(self._winners.values())
            run, taken = self._next_run(waiting, shown), self._mirror.separation.ruled_out_by(shown)
            for place, slot in enumerate(run):
                # Each slot before it in the call may take one of its candidates.
                most = MAX_BIDS if needs_all and place == 0 else SHORTLIST + place
                slot.charge.on_page = OnPage.LATER if place else OnPage.FIRST
                self._offer(slot, most, is_fresh, taken)
            charger = run[0].charger
            replies = await charger.replies_to([slot.charge for slot in run], deadline)
            done = [*takewhile(lambda r: r not in (Undecided.NEEDS_MORE, Undecided.STALE), replies)]
            for slot, reply in zip(run, done, strict=False):
                slot.reply = reply
                if isinstance(reply, Decided) and reply.winner:
                    self._winners[slot.request.impression_id] = reply.winner.number
            del waiting[: len(done)]
            needs_all = Undecided.NEEDS_MORE in replies
            if Undecided.STALE in replies:
                await self._mirror.refresh_before(charger.shard, deadline)
            is_fresh = Undecided.STALE in replies or (is_fresh and not done)
            if asyncio.get_running_loop().time() >= deadline:
                return

    def without_repeated_house(self, decisions: list[Decision]) -> list[Decision]:
        """The ledger keeps its own answers apart, but not those given without it."""
        shown = self.shown + Counter(self._winners.values())
        for decision in (each for each in decisions if each.campaign_id and not each.decision_id):
            entry = self._mirror.catalog.by_key.get(decision.campaign_id or "")
            if entry and entry.number in self._mirror.separation.ruled_out_by(shown):
                decision.campaign_id, decision.creative = None, UNSET
            elif entry:
                shown[entry.number] += 1
        return decisions

    def _offer(self, slot: Slot, most: int, final: bool, taken: set[int]) -> None:
        """The first slot that a takeover bids for says whether it has the page."""
        mirror = self._mirror
        if not (takeovers := mirror.separation.takeovers):
            return self._slots.offer(slot, most, final, taken)
        rows, own = mirror.table.rows, list(self._taken_over_by & takeovers)
        rows["has_page"][own] = True
        try:
            self._slots.offer(slot, most, final, taken | (self.passed & takeovers))
        finally:
            rows["has_page"][own] = False
        bidders = set(slot.bids[slot.bids[:, VALUE] > 0, KEY].tolist())
        first = next((n for n in slot.charge.candidate_numbers() if rows["sponsor"][n]), -1)
        for number in takeovers - self._taken_over_by:
            if int(mirror.keys[number]) in bidders:
                (self._taken_over_by if number == first else self.passed).add(number)
        return None

    def _next_run(self, waiting: Sequence[Slot], shown: Counter[int]) -> list[Slot]:
        """The ledger counts only the slots of one call, so a call has no more than are left."""
        most = int(min(self._mirror.separation.least_room(shown), _SLOTS_IN_A_CALL))
        return list(takewhile(lambda slot: slot.charger is waiting[0].charger, waiting[:most]))

    async def _recall_winners(self, batch: Sequence[Slot], deadline: float) -> None:
        """Slots of a retry keep their campaigns, wherever they stand on the page."""
        for shard in self._mirror.shards_up():
            if own := [slot for slot in batch if slot.charger.shard is shard]:
                charges = [slot.charge for slot in own]
                with suppress(StoreError, TimeoutError):  # its slots will go unanswered too
                    async with asyncio.timeout_at(deadline):
                        numbers = await earlier_winners(self._mirror.ledger, shard, charges)
                    won = zip(own, numbers, strict=True)
                    self._winners |= {s.request.impression_id: n for s, n in won if n >= 0}
