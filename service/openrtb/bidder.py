"""From an auction to a page of holds, and from their decisions to a bid response."""

from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlsplit

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.rules.selection import SHORTLIST
from service.crawlers import is_crawler
from service.decision.ads import add_creative
from service.decision.answers import Decision
from service.decision.decider import Decider
from service.decision.explainer import explain
from service.decision.requests import OPEN_AUCTION, Request, RequestReader
from service.openrtb.auction import OF_A_PAGE, OF_A_SERVER, Auction, Banner, read_auction
from service.openrtb.markup import markup_of
from service.options import ServiceOptions, is_loopback

SEAT = "adalloc"

_BANNER = 1  # as a type of markup
_NO_HOLD = "0" * 16


class Bidder:
    def __init__(self, reader: RequestReader, decider: Decider, options: ServiceOptions) -> None:
        self._reader = reader
        self._decider = decider
        self._mirror = decider.slots.mirror
        self._options = options
        url = urlsplit(options.public_url)
        self._is_secure = url.scheme == "https" or is_loopback(url.hostname or "")

    def read(self, body: bytes, page_agent: str | None = None) -> Auction:
        """Only the slots that can get a bid are left in it. A page gives its `User-Agent`."""
        limits = OF_A_SERVER if page_agent is None else OF_A_PAGE
        auction = read_auction(body, self._options, limits, page_agent or "")
        if is_crawler(auction.agent):
            auction.banners.clear()
        elif not self._is_secure:  # its pixel would be refused
            auction.banners[:] = [each for each in auction.banners if not each.is_secure]
        return auction

    def requests(self, auction: Auction) -> list[Request]:
        return [
            self._reader.hold_for(
                f"{auction.digest}-{place}", auction.user_id, self._floors(each), each.attributes
            )
            for place, each in enumerate(auction.banners)
        ]

    async def bid(self, auction: Auction, has_left: Callable[[], bool]) -> dict[str, Any] | None:
        requests = self.requests(auction)
        if auction.is_test or not requests:
            return self.response(auction, await self._try_out(requests))
        decisions = await self._decider.decide_batch(requests, True, has_left, auction.patience)
        return self.response(auction, decisions)

    def response(self, auction: Auction, decisions: Sequence[Decision]) -> dict[str, Any] | None:
        """None for no bid. A hold that gets none lapses, as it does when an auction is lost."""
        if not (bids := [*filter(None, map(self._bid, auction.banners, decisions))]):
            return None
        seats = [{"seat": SEAT, "bid": bids}]
        return {"id": auction.id, "cur": self._options.currency, "seatbid": seats}

    def _floors(self, banner: Banner) -> dict[str, int]:
        """Of the deals that some campaign has. Each is just under, since a bid may equal it."""
        floors, ours = banner.floors, self._mirror.deals
        if len(floors) > 1:
            floors = {id: cpm for id, cpm in floors.items() if id == OPEN_AUCTION or id in ours}
        return {
            id: max(round(cpm * NANOS_PER_UNIT / 1000) - 1, 0)
            for id, cpm in (floors or banner.floors).items()
        }

    def _bid(self, banner: Banner, decision: Decision) -> dict[str, Any] | None:
        entry = self._mirror.catalog.by_key.get(decision.campaign_id or "")
        if not (entry and decision.creative and decision.impression_url and decision.click_url):
            return None
        campaign, creative = entry.party, decision.creative
        assert isinstance(campaign, Campaign)
        price = min(round(1000 * decision.score, 6), self._options.max_bid_cpm)
        ways = (
            id for id in (campaign.deal_id, OPEN_AUCTION) if id is not None and id in banner.floors
        )
        if (deal := next((id for id in ways if price >= banner.floors[id]), None)) is None:
            return None
        width, height = creative["size"].split("x")
        bid = {
            "id": decision.decision_id,
            "impid": banner.id,
            "price": price,
            "cid": campaign.id,
            "crid": creative["id"],
            "w": int(width),
            "h": int(height),
            "mtype": _BANNER,
            "adm": markup_of(creative, decision.impression_url, decision.click_url),
            "burl": decision.impression_url,
            "exp": max(int(self._mirror.ledger.options.hold_seconds), 1),
        }
        optional = {"adomain": campaign.advertised, "dealid": deal, "cat": campaign.iab_categories}
        return bid | {name: value for name, value in optional.items() if value}

    async def _try_out(self, requests: Sequence[Request]) -> list[Decision]:
        """What would win. Nothing is held or sampled, and the URLs count nothing."""
        decisions, winners, slots = [], set[int](), self._decider.slots
        for request in requests:
            taken = self._mirror.categories.ruled_out_by(winners)
            winner, _, bids = await explain(slots, request, 4 * SHORTLIST, taken)
            decisions.append(decision := Decision(request.impression_id, request.impression_id))
            if winner is not None and isinstance(
                party := self._mirror.entries[winner].party, Campaign
            ):
                winners.add(winner)
                score = next((each.score for each in bids if each.number == winner), 0.0)
                decision.campaign_id, decision.score = party.id, score / NANOS_PER_UNIT
                add_creative(decision, party, slots.creative_for(slots.open(request), winner))
                self._decider.ads.add_urls(decision, winner, 0, _NO_HOLD, at=0)
        return decisions
