"""Where a click leads, when a tag has appended an address to its URL."""

import re
from urllib.parse import unquote

from adalloc.core.campaigns.spelling import domain_of, in_own_letters
from service.decision.tickets import Ticket

_ENCODED = re.compile(r"https?%(25)*3a", re.IGNORECASE)
_MOST_ENCODINGS = 3
# A proxy may merge slashes. Browsers and parsers disagree on which host follows an @ or a \\.
_ADDRESS = re.compile(r"(https?):/+((?:[\w.%-]+)(?::[0-9]{1,5})?)([/?#].*)?", re.IGNORECASE)


def appended_destination(appended: str, ticket: Ticket) -> str | None:
    """None unless it is an address on a host that the campaign named when the ad was served."""
    text = appended.lstrip("?&=/")
    for _ in range(_MOST_ENCODINGS):
        text = unquote(text) if _ENCODED.match(text) else text
    if not (text.isprintable() and (address := _ADDRESS.fullmatch(text))):
        return None
    scheme, host, rest = address[1], unquote(address[2]), address[3] or ""
    named = {domain_of(ticket.link or ""), *ticket.hosts.split()}
    is_plain = re.fullmatch(r"[\w.-]+(:[0-9]+)?", host)
    is_named = in_own_letters(domain_of(host)) in map(in_own_letters, named - {""})
    return f"{scheme}://{host}{rest}" if is_plain and is_named else None
