"""What a winner shows: its creative, and the URLs that report what becomes of it."""

from hashlib import blake2b
from typing import Any

from adalloc.core.campaigns.macros import Fillings, filled
from adalloc.store.ledger.ledger import Ledger
from service.decision.answers import Decision
from service.decision.requests import Request
from service.decision.tickets import Event, Signer, Ticket
from service.state.showings import Banner


class Ads:
    def __init__(self, ledger: Ledger, public_url: str) -> None:
        self.signer = Signer(ledger.identity.salt)
        self._url = f"{public_url}/notices"
        self._lifetime = ledger.options.hold_seconds + ledger.options.late_seconds

    def ticket_for(self, number: int, shard: int, hold: str, held_at: float) -> Ticket:
        return Ticket(shard, hold, number, int(held_at + self._lifetime) + 1)

    def url(self, event: Event, ticket: Ticket) -> str:
        return f"{self._url}/{event}/{self.signer.sign(event, ticket)}"

    def dress(
        self, decision: Decision, request: Request, banner: Banner | None, ticket: Ticket | None
    ) -> None:
        """Add the creative, if it has one, and with a ticket the URLs."""
        creative, fillings = banner.fields if banner else {}, None
        if banner and banner.has_macros:
            seed = f"{decision.decision_id} {decision.impression_id}".encode()  # as for a retry
            cachebuster = int.from_bytes(blake2b(seed, digest_size=6).digest())
            fillings = Fillings(None, str(cachebuster), *request.consent)
        link = creative.get("link", "")
        if fillings:  # whoever follows the link has been counted already
            link = filled(link, fillings._replace(click_url=""), is_url=True)
        click_url = None
        if ticket:
            head = *ticket[:4], creative.get("id", "")
            hosts = banner.hosts if banner else ""
            decision.impression_url = self.url("impression", Ticket(*head))
            decision.click_url = click_url = self.url("click", Ticket(*head, link, hosts))
            if request.has_loss_notice:
                decision.loss_url = self.url("loss", ticket)
        if fillings:
            creative = _filled(creative, fillings._replace(click_url=click_url), link)
        if creative:
            decision.creative = creative


def _filled(creative: dict[str, Any], fillings: Fillings, link: str) -> dict[str, Any]:
    form = "html" if "html" in creative else "image"
    trackers = [filled(each, fillings, is_url=True) for each in creative.get("trackers", ())]
    own = {form: filled(creative[form], fillings, form == "image"), "trackers": trackers}
    return creative | {name: value for name, value in (own | {"link": link}).items() if value}
