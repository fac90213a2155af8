"""From an auction to a page of holds, and from their decisions to a bid response."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlsplit

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.money import NANOS_PER_UNIT
from adalloc.core.rules.selection import SHORTLIST
from service.decision.answers import Decision
from service.decision.decider import Decider
from service.decision.explainer import explain
from service.decision.pages import Page
from service.decision.requests import OPEN_AUCTION, Request, RequestReader
from service.openrtb.auction import OF_A_PAGE, OF_A_SERVER, Auction, Imp, read_auction
from service.openrtb.loose import text
from service.openrtb.markup import markup_of, pixels_for
from service.options import ServiceOptions, is_loopback

SEAT = "adalloc"

_BANNER = 1  # as a type of markup
_IAB_1 = 1  # as a taxonomy of categories
_LEAST_PRICE = 0.001  # a price of zero is no bid, but a house ad is one
_MOST_ON_A_PAGE = 1000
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
        if not self._is_secure:  # its pixel would be refused
            auction.imps[:] = [each for each in auction.imps if not each.is_secure]
        return auction

    def requests(self, auction: Auction) -> list[Request]:
        user, consent, bid_for = auction.user_id, auction.consent, self._reader.bid_for
        return [
            bid_for(f"{auction.digest}-{place}", user, self._floors(imp), imp.attributes, consent)
            for place, imp in enumerate(auction.imps)
        ]

    async def bid(self, auction: Auction, has_left: Callable[[], bool]) -> dict[str, Any] | None:
        requests, page = self.requests(auction), self._page(auction)
        if auction.is_test or not requests:
            return self.response(auction, await self._try_out(requests))
        decide = self._decider.decide_batch
        decisions = await decide(requests, True, has_left, auction.patience, page)
        if (response := self.response(auction, decisions)) and page:
            passed = page.passed & self._mirror.separation.takeovers
            response["ext"] = {"passed": [self._mirror.entries[n].party.id for n in passed]}
        return response

    def response(self, auction: Auction, decisions: Sequence[Decision]) -> dict[str, Any] | None:
        """None for no bid. A hold that gets none lapses."""
        decided = zip(auction.imps, decisions, strict=False)
        bids = [bid for imp, each in decided if (bid := self._bid(auction, imp, each))]
        if not (bids or auction.needs_a_body):
            return None
        seats = [{"seat": SEAT, "bid": bids}] if bids else []
        return {"id": auction.id, "cur": self._options.currency, "seatbid": seats}

    def _page(self, auction: Auction) -> Page | None:
        def numbers(ids: object) -> list[int]:
            ids = ids[:_MOST_ON_A_PAGE] if isinstance(ids, list) else []
            entries = (self._mirror.catalog.by_key.get(text(each)) for each in ids)
            return [entry.number for entry in entries if entry]

        if not (told := auction.from_tag):
            return None
        id = self._reader.key_of(text(told.get("page")) or auction.digest) % 2**63
        shown, passed = numbers(told.get("shown")), numbers(told.get("passed"))
        return Page(self._decider.slots, id, shown, passed)

    def _floors(self, imp: Imp) -> dict[str, int]:
        """Of the deals that some campaign has. Each is just under, since a bid may equal it."""
        floors, ours = imp.floors, self._mirror.deals
        if len(floors) > 1:
            floors = {id: cpm for id, cpm in floors.items() if id == OPEN_AUCTION or id in ours}
        return {
            id: max(round(cpm * NANOS_PER_UNIT / 1000) - 1, 0)
            for id, cpm in (floors or imp.floors).items()
        }

    def _bid(self, auction: Auction, imp: Imp, decision: Decision) -> dict[str, Any] | None:
        entry = self._mirror.catalog.by_key.get(decision.campaign_id or "")
        if not (entry and decision.creative and decision.impression_url and decision.click_url):
            return None
        campaign, creative = entry.party, decision.creative
        assert isinstance(campaign, Campaign)
        price = min(round(1000 * decision.score, 6), self._options.max_bid_cpm)
        ways = (
            id for id in (campaign.deal_id, OPEN_AUCTION) if id is not None and id in imp.floors
        )
        if (deal := next((id for id in ways if price >= imp.floors[id]), None)) is None:
            return None
        if not (banner := self._mirror.showings.banner(entry.number, creative["id"])):
            return None
        width, height = creative["size"].split("x")
        # Our tag reports an ad once it is drawn. An app loads markup long before it may show it.
        trackers = creative.get("trackers", ())
        pixels = [*trackers, *[decision.impression_url] * (not auction.is_in_app)]
        markup = markup_of(creative, decision.click_url, banner.is_one_link)
        bid = {
            "id": decision.decision_id,
            "impid": imp.id,
            "price": max(price, _LEAST_PRICE),
            "cid": campaign.id,
            "crid": banner.unique_id,
            "w": int(width),
            "h": int(height),
            "mtype": _BANNER,
            "adm": markup if auction.from_tag else markup + pixels_for(pixels),
            "burl": decision.impression_url,
            "lurl": decision.loss_url,
            "exp": max(int(self._mirror.ledger.options.hold_seconds), 1),
        }
        optional = {
            "adomain": banner.advertised,
            "dealid": deal,
            "cat": (categories := campaign.iab_categories),
            "cattax": categories and _IAB_1,
            "ext": auction.from_tag and trackers and {"trackers": trackers},
        }
        return bid | {name: value for name, value in optional.items() if value}

    async def _try_out(self, requests: Sequence[Request]) -> list[Decision]:
        """What would win. Nothing is held or sampled, and the URLs count nothing."""
        decisions, winners, slots = [], Counter[int](), self._decider.slots
        for request in requests:
            taken = self._mirror.separation.ruled_out_by(winners)
            winner, _, bids = await explain(slots, request, 4 * SHORTLIST, taken)
            decisions.append(decision := Decision(request.impression_id, request.impression_id))
            if winner is not None and isinstance(
                party := self._mirror.entries[winner].party, Campaign
            ):
                winners[winner] += 1
                score = next((each.score for each in bids if each.number == winner), 0.0)
                decision.campaign_id, decision.score = party.id, score / NANOS_PER_UNIT
                creative, ads = slots.creative_for(slots.open(request), winner), self._decider.ads
                banner = self._mirror.showings.banner(winner, creative)
                ads.dress(decision, request, banner, ads.ticket_for(winner, 0, _NO_HOLD, held_at=0))
        return decisions
