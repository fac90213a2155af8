"""What a winner shows: its creative, and the URLs that report an impression and a click."""

from bisect import bisect
from itertools import accumulate

from adalloc.core.campaigns.attributes import values_of
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.conditions import SECURE, SIZE
from adalloc.core.campaigns.creatives import Creative
from adalloc.store.ledger.ledger import Ledger, hash_impression
from service.decision.answers import Decision
from service.decision.requests import Request
from service.decision.tickets import Signer, Ticket

_SIZE, _SECURE = SIZE.encode(), SECURE.encode()


class Ads:
    def __init__(self, ledger: Ledger, public_url: str) -> None:
        self.signer = Signer(ledger.identity.salt)
        self._url = f"{public_url}/notices"
        self._lifetime = ledger.options.hold_seconds + ledger.options.late_seconds

    def add_creative(self, decision: Decision, campaign: Campaign, request: Request) -> None:
        """One that fits, drawn by weight. The impression's id decides, so a retry gets the same."""
        sizes, must_be_secure = (values_of(request.attributes, name) for name in (_SIZE, _SECURE))
        fitting = [
            each
            for each in campaign.running_creatives
            if (not sizes or each.size.encode() in sizes) and (not must_be_secure or each.is_secure)
        ]
        if len(fitting) > 1:
            weights = list(accumulate(each.weight for each in fitting))
            draw = (hash_impression(request.impression_id) >> 64) / 2**32
            fitting = [fitting[bisect(weights, draw * weights[-1])]]
        if fitting:
            decision.creative = _shown(fitting[0])

    def add_urls(self, decision: Decision, number: int, shard: int, hold: str, at: float) -> None:
        creative = decision.creative["id"] if decision.creative else ""
        ticket = Ticket(shard, hold, number, int(at + self._lifetime) + 1, creative)
        decision.impression_url = f"{self._url}/impression/{self.signer.sign('impression', ticket)}"
        decision.click_url = f"{self._url}/click/{self.signer.sign('click', ticket)}"


def _shown(creative: Creative) -> dict[str, str]:
    id, size, html, image, link, alt, *_ = creative
    form = {"html": html} if html else {"image": image or "", "alt": alt}
    return {"id": id, "size": size, **form, **({"link": link} if link else {})}
