"""What a winner shows: its creative, and the URLs that report an impression and a click."""

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.creatives import Creative
from adalloc.store.ledger.ledger import Ledger
from service.decision.answers import Decision
from service.decision.tickets import Signer, Ticket


class Ads:
    def __init__(self, ledger: Ledger, public_url: str) -> None:
        self.signer = Signer(ledger.identity.salt)
        self._url = f"{public_url}/notices"
        self._lifetime = ledger.options.hold_seconds + ledger.options.late_seconds

    def add_urls(self, decision: Decision, number: int, shard: int, hold: str, at: float) -> None:
        creative, sign = decision.creative or {}, self.signer.sign
        ticket = Ticket(shard, hold, number, int(at + self._lifetime) + 1, creative.get("id", ""))
        decision.impression_url = f"{self._url}/impression/{sign('impression', ticket)}"
        ticket = Ticket(*ticket[:-1], creative.get("link", ""))
        decision.click_url = f"{self._url}/click/{sign('click', ticket)}"


def add_creative(decision: Decision, campaign: Campaign, id: str) -> bool:
    """False if the campaign has no such creative."""
    for creative in campaign.creatives:
        if creative["id"] == id:
            decision.creative = _shown(Creative(**creative))
            return True
    return False


def _shown(creative: Creative) -> dict[str, str]:
    id, size, html, image, link, alt, *_ = creative
    form = {"html": html} if html else {"image": image or "", "alt": alt}
    return {"id": id, "size": size, **form, **({"link": link} if link else {})}
