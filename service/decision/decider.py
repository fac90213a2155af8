"""A decision, top to bottom: admit it, let the ledger charge the best bid that fits, answer."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from random import getrandbits

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.errors import AdallocError, InputError
from adalloc.core.rules.selection import SHORTLIST
from adalloc.store.ledger.charges import Decided, Reply
from adalloc.store.rows import Undecided
from service.decision.admission import Admission, Caller, CallerLeftError
from service.decision.ads import Ads
from service.decision.answers import Decision, recorded_decision
from service.decision.charger import Charger
from service.decision.events import Events
from service.decision.pages import Page
from service.decision.requests import Request
from service.decision.rounds import charge_each, second_round
from service.decision.slots import Slot, Slots
from service.metrics import Metrics
from service.options import ServiceOptions
from service.reasons import HOUSE
from service.state.mirror import Mirror
from service.state.sampler import Sampler


class ReusedIdError(AdallocError):
    pass


class Decider:
    def __init__(
        self,
        mirror: Mirror,
        sampler: Sampler,
        metrics: Metrics,
        options: ServiceOptions,
        events: Events | None,
    ) -> None:
        self.chargers = [Charger(mirror, shard, metrics, events) for shard in mirror.ledger.shards]
        self.slots = Slots(mirror, self.chargers, options.rule)
        self.admission = Admission(options, metrics)
        self.ads = Ads(mirror.ledger, options.public_url)
        self._mirror = mirror
        self._sampler = sampler
        self._metrics = metrics
        self._events = events
        self._patience = options.deadline
        self._lingering: set[asyncio.Task[None]] = set()

    def decide_for(self, caller: Caller, request: Request, patience: float = inf) -> None:
        """The caller gets its answer once the ledger has replied. As a rule that takes no task."""
        try:
            slot = self.slots.open(request)
            self.slots.offer(slot, SHORTLIST)
            deadline = self.admission.enter(1, patience)
        except Exception as error:
            return caller.answer(error)
        on_reply = partial(self._on_first_reply, caller, slot, deadline)
        return slot.charger.submit((slot.charge,), deadline, on_reply)

    async def decide(self, request: Request, has_left: Callable[[], bool]) -> Decision:
        [decision] = await self.decide_batch([request], False, has_left)
        return decision

    async def decide_batch(
        self,
        requests: Sequence[Request],
        distinct: bool,
        has_left: Callable[[], bool],
        patience: float = inf,
        page: Page | None = None,
    ) -> list[Decision]:
        if len({request.impression_id for request in requests}) < len(requests):
            raise InputError("impressions: two of them have the same impression_id")
        if distinct and not page:
            page = Page(self.slots, getrandbits(63) * (len(requests) > 1))
        deadline = self.admission.enter(len(requests), patience)
        batch = [self.slots.open(request) for request in requests]
        try:
            await (page.charge if page else partial(charge_each, self.slots))(batch, deadline)
            await self._check(batch)
            if has_left():
                raise CallerLeftError
            decisions = [self._answer(slot, page.id if page else 0) for slot in batch]
        except BaseException:
            await self._give_back(batch)
            raise
        finally:
            self.admission.leave(len(requests))
        return page.without_repeated_house(decisions) if page else decisions

    async def drain(self) -> None:
        await asyncio.gather(*self._lingering)
        await asyncio.gather(*(charger.drain() for charger in self.chargers))

    def _on_first_reply(
        self, caller: Caller, slot: Slot, deadline: float, replies: list[Reply]
    ) -> None:
        slot.reply = reply = replies[0]
        is_final = isinstance(reply, Decided) or reply is Undecided.UNAVAILABLE
        if (is_final and not self._has_unknown_winner(slot)) or caller.has_left():
            return self._conclude(caller, slot)
        task = asyncio.create_task(self._linger(caller, slot, deadline))
        self._lingering.add(task)
        return task.add_done_callback(self._lingering.discard)

    async def _linger(self, caller: Caller, slot: Slot, deadline: float) -> None:
        try:
            await second_round(self.slots, slot, deadline)
            await self._check([slot])
        except Exception as error:
            return self._conclude(caller, slot, error)
        return self._conclude(caller, slot)

    def _conclude(self, caller: Caller, slot: Slot, failure: Exception | None = None) -> None:
        self.admission.leave(1)
        try:
            if failure or caller.has_left():
                raise failure or CallerLeftError
            caller.answer(self._answer(slot))
        except Exception as error:
            slot.abandon()
            caller.answer(error)

    async def _check(self, batch: Sequence[Slot]) -> None:
        """Raises where the replies must not be answered."""
        for slot in batch:
            if slot.reply is Undecided.CONFLICT:
                used = slot.request.impression_id
                raise ReusedIdError(f"impression_id: {used!r} was already used with another body")
            if self._has_unknown_winner(slot):
                await self._mirror.refresh_before(slot.charger.shard, self.admission.new_deadline())

    def _has_unknown_winner(self, slot: Slot) -> bool:
        """A retry's first answer can name a campaign that this worker has yet to hear of."""
        winner = slot.reply.winner if isinstance(slot.reply, Decided) else None
        return winner is not None and winner.number >= len(self._mirror.entries)

    def _answer(self, slot: Slot, page: int = 0) -> Decision:
        request, shard = slot.request, slot.charger.shard.index
        if isinstance(slot.reply, Decided) and not self._has_unknown_winner(slot):
            decision = recorded_decision(self._mirror, request.impression_id, shard, slot.reply)
            self.slots.house_turn += decision.reason == HOUSE
        else:
            slot.abandon()
            house = None if request.floor else self.slots.free_house(slot)
            decision = Decision(request.impression_id, campaign_id=house)
        if decision.campaign_id:
            self._add_ad(decision, decision.campaign_id, slot)
        if slot.sponsor >= 0:
            self.slots.close(slot)
        self._metrics.count_decision(decision.reason)
        if slot.unknown_bids:
            self._metrics.add("unknown_campaigns", slot.unknown_bids)
        reply = slot.reply if isinstance(slot.reply, Decided) else None
        if reply and reply.attempt != slot.charge.attempt.decode():
            return decision  # a retry is no more traffic, and no event
        self._sampler.observe(
            request.user, request.floor, request.bids, request.attributes, slot.bids, page
        )
        if self._events:
            self._events.decided(slot.charge, decision, reply)
        return decision

    def _add_ad(self, decision: Decision, campaign_id: str, slot: Slot) -> None:
        entry, reply = self._mirror.catalog.by_key.get(campaign_id), slot.reply
        if not (entry and isinstance(campaign := entry.party, Campaign)):
            return
        if not (campaign.creatives or campaign.cpc):
            return
        number, banner_of, counted, ticket = entry.number, self._mirror.showings.banner, "", None
        if isinstance(reply, Decided) and reply.winner:
            counted, shard = reply.winner.creative, slot.charger.shard.index
            if reply.held_at:
                ticket = self.ads.ticket_for(number, shard, reply.attempt, reply.held_at)
        # No creative was counted during an outage, and a retry may come after an edit.
        banner = banner_of(number, counted) or banner_of(
            number, self.slots.creative_for(slot, number)
        )
        self.ads.dress(decision, slot.request, banner, ticket)

    async def _give_back(self, batch: Sequence[Slot]) -> None:
        for slot in batch:
            slot.abandon()
        returns = [asyncio.create_task(each.refunds.give_back()) for each in self.chargers]
        for task in returns:  # what fails here is tried again by the upkeep
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait(returns, timeout=self._patience)
