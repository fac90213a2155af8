"""A request on its way through the ledger, and the candidates that it offers."""

from collections.abc import Collection
from math import inf
from random import getrandbits

import msgspec
import numpy as np

from adalloc.core.arrays import Bools, Integers, Records
from adalloc.core.money import UNLIMITED
from adalloc.core.rules.opportunity import Opportunity
from adalloc.core.rules.rotation import pass_turn
from adalloc.core.rules.rule import Rule
from adalloc.core.rules.selection import judge_each
from adalloc.core.traffic.impressions import NO_USER
from adalloc.store.ledger.charges import Charge, Decided, Reply
from adalloc.store.ledger.ledger import hash_impression
from adalloc.store.rows import Undecided
from service.decision.charger import Charger
from service.decision.ranking import PlainOpportunity, PlainRule, by_number, house_candidates, rank
from service.decision.requests import OPEN_AUCTION, Request
from service.state.mirror import Mirror

_NONE_TAKEN, _ONE_FLOOR = np.zeros(0, np.bool_), np.zeros(0, np.int64)


class Slot(msgspec.Struct, gc=False):
    request: Request
    charger: Charger
    charge: Charge
    draw: int  # from the impression's id, so that explain and every round get the same noise
    bids: Integers  # with those of stored rates
    houses: Integers  # the house campaigns that target it
    matched_in: int  # the catalog's version that those two follow
    reply: Reply | None = None  # the latest
    unknown_bids: int = 0
    counts: bool = True  # it has yet to count in the rotation of sponsors and of ties
    sponsor: int = -1  # the sponsor whose turn it was, if any

    @property
    def creative_draw(self) -> float:
        return (self.draw >> 31) / 2**32

    async def ask(self, deadline: float) -> None:
        [self.reply] = await self.charger.replies_to([self.charge], deadline)

    def abandon(self) -> None:
        """Its answer will not be sent. What the charger has given up, it gives back itself."""
        if self.reply is not Undecided.UNAVAILABLE and self.charge.packed:
            self.charger.refunds.add([self.charge])
        self.reply = Undecided.UNAVAILABLE


class Slots:
    def __init__(self, mirror: Mirror, chargers: list[Charger], rule: Rule) -> None:
        self.mirror = mirror
        self.rule: PlainRule = (rule.kind, rule.kappa, rule.gamma)
        self.house_turn = 0
        self._chargers = chargers
        self._allow_anonymous = mirror.ledger.options.allow_anonymous

    def open(self, request: Request) -> Slot:
        impression = hash_impression(request.impression_id)
        charger = self._chargers[(request.user or impression) % len(self._chargers)]
        attempt = b"%016x" % getrandbits(64)
        keys = charger.shard.keys
        charge = Charge(keys, attempt, impression, request.user, request.fingerprint, request.hold)
        charge.request = request
        bids, houses = self.mirror.match(request.bids, request.attributes)
        return Slot(request, charger, charge, impression >> 33, bids, houses, self.mirror.version)

    def match_again(self, slot: Slot) -> None:
        """If campaigns have been edited since it was opened."""
        if slot.matched_in != self.mirror.version:
            slot.bids, slot.houses = self.mirror.match(slot.request.bids, slot.request.attributes)
            slot.matched_in = self.mirror.version

    def opportunity(self, slot: Slot) -> PlainOpportunity:
        request, now = slot.request, self.mirror.now()
        caps_allowed = request.user != NO_USER or self._allow_anonymous
        traffic_time = self.mirror.table.curve.traffic_time(now)
        return now, traffic_time, request.floor, caps_allowed, slot.draw

    def floors(self, request: Request) -> Integers:
        """By number: the floor that each campaign must beat. Empty where that is one for all."""
        if not request.floors:
            return _ONE_FLOOR
        open_floor = request.floors.get(OPEN_AUCTION, max(request.floors.values()))
        floors = np.full(len(self.mirror.table), open_floor)
        for deal, floor in request.floors.items():
            floors[list(self.mirror.deals.get(deal, ()))] = min(floor, open_floor)
        return floors

    def creative_for(self, slot: Slot, number: int) -> str:
        return self.mirror.showings.creative(number, slot.request.attributes, slot.creative_draw)

    def offer(
        self, slot: Slot, most: int, final: bool = False, taken: Collection[int] = ()
    ) -> None:
        """Put the best `most` candidates on the slot's charge, and after the last the house."""
        mirror, shard, request = self.mirror, slot.charger.shard.index, slot.request
        opportunity = self.opportunity(slot)
        self.match_again(slot)
        rows, on_shard = mirror.table.rows, mirror.spend.on_shard[shard]
        is_taken = _marks(taken) if taken else _NONE_TAKEN
        bids, counts, slot.counts = slot.bids, slot.counts, False
        index, rule, floors = mirror.index, self.rule, self.floors(request)
        candidates, fallback, sponsor, slot.unknown_bids = rank(
            rows, index, on_shard, bids, floors, rule, opportunity, most, is_taken, counts
        )
        slot.sponsor = max(sponsor, slot.sponsor)
        has_more = len(candidates) == most < len(bids)
        # A house campaign earns nothing, so it never beats a floor.
        if not has_more and len(slot.houses) and not request.floor:
            able = slot.houses[floors[slot.houses] == 0] if len(floors) else slot.houses
            houses = house_candidates(rows, on_shard, able, self.house_turn, rule, opportunity)
            if taken:
                houses = houses[[number not in taken for number in houses["number"].tolist()]]
            candidates = np.concatenate([candidates, houses])
        revision = inf if final else mirror.updates[shard].revision
        showings = b""
        if mirror.showings:
            numbers = candidates["number"].tolist()
            showings = mirror.showings.packed(numbers, request.attributes, slot.creative_draw)
        slot.charge.offer(candidates.tobytes(), has_more, fallback, revision, showings)

    def judge_each(self, slot: Slot) -> Records:
        bids = by_number(self.mirror.index, slot.bids, self.floors(slot.request))
        now = Opportunity(*self.opportunity(slot))
        return judge_each(self.mirror.table.rows, bids, Rule(*self.rule), now)

    def free_house(self, slot: Slot) -> str | None:
        """With nothing recorded, only a house ad without budget, cap or advertiser may serve."""
        self.match_again(slot)
        opportunity, mirror = self.opportunity(slot), self.mirror
        rows, on_shard = mirror.table.rows, mirror.spend.on_shard[0]
        own = rows[slot.houses]
        is_free = (own["flight"]["budget"] == UNLIMITED) & (own["day"]["budget"] == UNLIMITED)
        free = slot.houses[is_free & ~own["capped"] & (own["advertiser"] < 0)]
        self.house_turn += 1
        houses = house_candidates(rows, on_shard, free, self.house_turn, self.rule, opportunity)
        return mirror.entries[int(houses["number"][0])].party.id if len(houses) else None

    def close(self, slot: Slot) -> None:
        won = slot.reply.winner if isinstance(slot.reply, Decided) else None
        rows, winner = self.mirror.table.rows, won.number if won else -1
        if slot.sponsor != winner and max(slot.sponsor, winner) < len(rows):
            pass_turn(rows, slot.sponsor, winner)


def _marks(numbers: Collection[int]) -> Bools:
    return np.bincount(np.fromiter(numbers, np.int64, len(numbers))) > 0
