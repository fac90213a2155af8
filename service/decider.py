"""A decision, top to bottom: rank the bids, let the ledger charge the best that fits, answer."""

import asyncio
from collections.abc import Collection, Sequence
from contextlib import suppress
from math import inf
from random import getrandbits

import msgspec
import numpy as np
from starlette.types import Receive

from adalloc.core.errors import AdallocError, InputError
from adalloc.core.impressions import NO_USER
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.store.charges import CONFLICT, NEEDS_MORE, STALE, Charge, NoWinner, read_answer
from adalloc.store.ledger import hash_impression
from service.answers import Decision, as_number, free_house, without_repeated_house
from service.charger import UNAVAILABLE, Charger
from service.metrics import Metrics
from service.mirror import Mirror
from service.options import MAX_BIDS, ServiceOptions
from service.ranking import SHORTLIST, house_candidates, rank
from service.requests import Request
from service.sampler import Sampler

# Every caller waits this long. After a slower decision, one may have given up.
_CALLERS_WAIT = 0.005


class OverloadError(AdallocError):
    pass


class ReusedIdError(AdallocError):
    pass


class Slot(msgspec.Struct, gc=False):
    """A request on its way through the ledger."""

    request: Request
    charger: Charger
    charge: Charge
    reply: bytes = UNAVAILABLE
    unknown_bids: int = 0


class Decider:
    def __init__(
        self, mirror: Mirror, sampler: Sampler, metrics: Metrics, options: ServiceOptions
    ) -> None:
        self.chargers = [Charger(mirror, shard, metrics) for shard in mirror.ledger.shards]
        self.rule = (options.rule.kind, options.rule.kappa, options.rule.gamma)
        self._mirror = mirror
        self._sampler = sampler
        self._metrics = metrics
        self._options = options
        self._allow_anonymous = mirror.ledger.options.allow_anonymous
        self._loop = asyncio.get_running_loop()
        self._waiting = 0
        self._house_turn = 0

    async def decide(self, request: Request, receive: Receive) -> Decision:
        deadline = self._admit(1)
        slot = self.slot_for(request)
        try:
            self.offer(slot, SHORTLIST)
            slot.reply = await slot.charger.submit(slot.charge, deadline)
            if len(slot.reply) == 1:
                await self._second_round(slot, deadline)
            if slot.reply == CONFLICT:
                raise _reused(request)
            if self._was_slow(deadline):
                await _check_caller(receive)
            return self._answer(slot) or await self._answer_after_refresh(slot)
        except BaseException:
            slot.charger.abandon(slot.charge)
            raise
        finally:
            self._waiting -= 1

    async def decide_batch(
        self, requests: Sequence[Request], distinct: bool, receive: Receive
    ) -> list[Decision]:
        if len({request.impression_id for request in requests}) < len(requests):
            raise InputError("impressions: two of them have the same impression_id")
        deadline = self._admit(len(requests))
        slots = [self.slot_for(request) for request in requests]
        try:
            await (self._charge_page if distinct else self._charge_each)(slots, deadline)
            for slot in slots:
                if slot.reply == CONFLICT:
                    raise _reused(slot.request)
            if self._was_slow(deadline):
                await _check_caller(receive)
            decisions = [
                self._answer(slot) or await self._answer_after_refresh(slot) for slot in slots
            ]
        except BaseException:
            await self._give_back(slots)
            raise
        finally:
            self._waiting -= len(requests)
        return without_repeated_house(decisions) if distinct else decisions

    def slot_for(self, request: Request) -> Slot:
        impression = hash_impression(request.impression_id)
        charger = self.chargers[(request.user or impression) % len(self.chargers)]
        attempt = b"%016x" % getrandbits(64)
        keys = charger.shard.keys
        charge = Charge(keys, attempt, impression, request.user, request.fingerprint, request.hold)
        return Slot(request, charger, charge)

    def occasion(self, request: Request) -> tuple[float, float, int, bool]:
        now = self._mirror.now()
        caps_allowed = request.user != NO_USER or self._allow_anonymous
        return now, self._mirror.table.curve.traffic_time(now), request.floor, caps_allowed

    def offer(
        self, slot: Slot, most: int, final: bool = False, taken: Collection[int] = ()
    ) -> None:
        """Put the best `most` candidates on the slot's charge, and after the last the house."""
        mirror, shard, request = self._mirror, slot.charger.shard.index, slot.request
        occasion = self.occasion(request)
        rows, on_shard = mirror.table.rows, mirror.spend.on_shard[shard]
        candidates, reason, slot.unknown_bids = rank(
            rows, mirror.index, on_shard, request.bids, self.rule, occasion, most
        )
        has_more = len(candidates) == most < len(request.bids)
        # A house campaign earns nothing, so it never beats a floor.
        if not has_more and len(mirror.houses) and not request.floor:
            houses = house_candidates(
                rows, on_shard, mirror.houses, self._house_turn, self.rule, occasion
            )
            candidates = np.concatenate([candidates, houses])
        if taken:
            candidates = candidates[~np.isin(candidates[:, 0], list(taken))]
        revision = inf if final else mirror.news[shard].revision
        slot.charge.offer(candidates.tobytes(), has_more, reason, revision)

    def _admit(self, count: int) -> float:
        """Returns the deadline."""
        if self._waiting >= self._options.max_waiting:
            self._metrics.add("overload_refusals")
            raise OverloadError("too many decisions are waiting; try again")
        self._waiting += count
        return self._loop.time() + self._options.deadline

    def _was_slow(self, deadline: float) -> bool:
        return self._loop.time() - (deadline - self._options.deadline) > _CALLERS_WAIT

    async def _second_round(self, slot: Slot, deadline: float) -> None:
        """The whole shortlist was refused, or it was ranked on a copy that an edit has outdated."""
        if slot.reply == NEEDS_MORE:
            self.offer(slot, MAX_BIDS)
            slot.reply = await slot.charger.submit(slot.charge, deadline)
        if slot.reply == STALE:
            await self._refresh(slot.charger, deadline)
            self.offer(slot, MAX_BIDS, final=True)
            slot.reply = await slot.charger.submit(slot.charge, deadline)

    async def _charge_each(self, slots: Sequence[Slot], deadline: float) -> None:
        replies = []
        for slot in slots:
            self.offer(slot, SHORTLIST)
            replies.append(slot.charger.submit(slot.charge, deadline))
        for slot, reply in zip(slots, replies, strict=True):
            slot.reply = await reply
        if undecided := [slot for slot in slots if len(slot.reply) == 1]:
            await asyncio.gather(*(self._second_round(slot, deadline) for slot in undecided))

    async def _charge_page(self, slots: Sequence[Slot], deadline: float) -> None:
        """One call for each shard, with every candidate, so that earlier slots choose first."""
        taken: set[int] = set()
        for charger in dict.fromkeys(slot.charger for slot in slots):
            own = [slot for slot in slots if slot.charger is charger]
            for final in (False, True):
                for slot in own:
                    self.offer(slot, MAX_BIDS, final, taken)
                replies = await charger.send([slot.charge for slot in own], deadline, distinct=True)
                for slot, reply in zip(own, replies, strict=True):
                    slot.reply = reply
                if STALE not in replies:
                    break
                await self._refresh(charger, deadline)
            outcomes = (read_answer(slot.reply)[1] for slot in own if len(slot.reply) > 1)
            taken |= {each.number for each in outcomes if not isinstance(each, NoWinner)}

    async def _refresh(self, charger: Charger, deadline: float) -> None:
        refresh = self._loop.create_task(self._mirror.refresh(charger.shard))
        await asyncio.wait([refresh], timeout=(deadline - self._loop.time()) / 2)

    async def _give_back(self, slots: Sequence[Slot]) -> None:
        for slot in slots:
            slot.charger.abandon(slot.charge)
        returns = [self._loop.create_task(each.give_back_abandoned()) for each in self.chargers]
        for task in returns:  # what fails here is tried again by the upkeep
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait(returns, timeout=self._options.deadline)

    def _answer(self, slot: Slot) -> Decision | None:
        """None where the first answer named a campaign that this worker does not know yet."""
        decision = Decision(slot.request.impression_id)
        if len(slot.reply) == 1:
            slot.charger.abandon(slot.charge)
            self._house_turn += 1
            if not slot.request.floor:
                decision.campaign_id = free_house(self._mirror, self._house_turn)
        else:
            attempt, outcome = read_answer(slot.reply)
            decision.decision_id = f"{slot.charger.shard.index}-{attempt}"
            if isinstance(outcome, NoWinner):
                decision.reason = outcome.name.lower()
            elif outcome.number < len(self._mirror.entries):
                decision.campaign_id = self._mirror.entries[outcome.number].campaign.id
                decision.value, decision.cost = as_number(outcome.value), as_number(outcome.cost)
                decision.price, decision.score = outcome.price, outcome.score / NANOS_PER_UNIT
                decision.reason = "won" if outcome.value else "house"
                self._house_turn += not outcome.value
            else:
                return None
        self._metrics.count_decision(decision.reason)
        if slot.unknown_bids:
            self._metrics.add("unknown_campaigns", slot.unknown_bids)
        self._sampler.observe(slot.request)
        return decision

    async def _answer_after_refresh(self, slot: Slot) -> Decision:
        await self._refresh(slot.charger, self._loop.time() + self._options.deadline)
        if decision := self._answer(slot):
            return decision
        slot.reply = UNAVAILABLE
        return self._answer(slot) or Decision(slot.request.impression_id)


async def _check_caller(receive: Receive) -> None:
    """Once the body is read, the only message left is that of a closed connection."""
    with suppress(TimeoutError):
        async with asyncio.timeout(0):
            await receive()
            raise InputError("the connection was closed before the answer")


def _reused(request: Request) -> ReusedIdError:
    return ReusedIdError(
        f"impression_id: {request.impression_id!r} was already used with another body"
    )
