"""The signed part of an ad's URLs, which says whose impression or click a notice reports."""

import struct
from base64 import urlsafe_b64decode, urlsafe_b64encode
from hashlib import blake2b
from hmac import compare_digest
from typing import Literal, NamedTuple

Event = Literal["impression", "click"]

_HEAD = struct.Struct("<B8sIQ")
_SIGNATURE_BYTES = 16
_BEFORE_LINK = "\n"  # which neither an id nor a link can hold


class Ticket(NamedTuple):
    shard: int
    hold: str
    number: int  # of its campaign
    expires_at: int
    creative: str  # empty for none
    # Where a click leads, so that no edit, outage or restore can change that. It is empty for
    # nowhere, and None in an impression's ticket and in those that release 1.2 signed.
    link: str | None = None


class Signer:
    def __init__(self, secret: str) -> None:
        """The ledger's secret is the same on every host, and outlives restarts and restores."""
        self._hash = blake2b(
            key=bytes.fromhex(secret), person=b"notices", digest_size=_SIGNATURE_BYTES
        )

    def sign(self, event: Event, ticket: Ticket) -> str:
        shard, hold, number, expires_at, creative, link = ticket
        text = creative if link is None else creative + _BEFORE_LINK + link
        packed = _HEAD.pack(shard, bytes.fromhex(hold), number, expires_at) + text.encode()
        digest = self._hash.copy()
        digest.update(event.encode() + packed)
        return urlsafe_b64encode(digest.digest() + packed).rstrip(b"=").decode()

    def read(self, event: Event, text: str) -> Ticket | None:
        """None unless it was signed for this event."""
        try:
            packed = urlsafe_b64decode(text + "==")[_SIGNATURE_BYTES:]
            shard, hold, number, expires_at = _HEAD.unpack_from(packed)
            creative, has_link, link = packed[_HEAD.size :].decode().partition(_BEFORE_LINK)
        except (ValueError, struct.error):
            return None
        ticket = Ticket(shard, hold.hex(), number, expires_at, creative, link if has_link else None)
        return ticket if compare_digest(self.sign(event, ticket), text) else None
