"""The signed part of an ad's URLs, which says whose impression, click or loss a notice reports."""

import re
import struct
from base64 import urlsafe_b64decode
from binascii import b2a_base64
from hashlib import blake2b
from hmac import compare_digest
from typing import Literal, NamedTuple

Event = Literal["impression", "click", "loss"]

_HEAD = struct.Struct("<B8sIQ")
_SIGNATURE_BYTES = 16
_FOR_URLS = bytes.maketrans(b"+/", b"-_")
_BETWEEN = "\n"  # which neither an id nor a link can hold
# A click's ticket starts with its length, since tags append to it. Those of release 1.2 do not.
_SIGNED = re.compile(r"(?:([1-9][0-9]{1,4})\.)?([\w-]*)", re.ASCII)


class Ticket(NamedTuple):
    shard: int
    hold: str
    number: int  # of its campaign
    expires_at: int
    creative: str = ""
    # Where a click leads, so that no edit, outage or restore can change that. It is empty for
    # nowhere, and None in an impression's ticket and in those that release 1.2 signed.
    link: str | None = None
    hosts: str = ""  # of an address that may be appended to a click URL, with spaces between


class Signer:
    def __init__(self, secret: str) -> None:
        """The ledger's secret is the same on every host, and outlives restarts and restores."""
        self._hash = blake2b(
            key=bytes.fromhex(secret), person=b"notices", digest_size=_SIGNATURE_BYTES
        )

    def sign(self, event: Event, ticket: Ticket) -> str:
        signed = self._signed(event, ticket)
        return f"{len(signed)}.{signed}" if event == "click" else signed

    def read(self, event: Event, text: str) -> tuple[Ticket, str] | None:
        """The ticket and what is appended to it. None unless it was signed for this event."""
        start = _SIGNED.match(text)
        assert start
        signed = start[2][: int(start[1])] if start[1] else start[2]
        try:
            packed = urlsafe_b64decode(signed + "==")[_SIGNATURE_BYTES:]
            shard, hold, number, expires_at = _HEAD.unpack_from(packed)
            texts = packed[_HEAD.size :].decode().split(_BETWEEN, 2)
        except (ValueError, struct.error):
            return None
        ticket = Ticket(shard, hold.hex(), number, expires_at, *texts)
        is_ours = compare_digest(self._signed(event, ticket), signed)
        return (ticket, text[start.start(2) + len(signed) :]) if is_ours else None

    def _signed(self, event: Event, ticket: Ticket) -> str:
        shard, hold, number, expires_at, text, link, hosts = ticket
        if link is not None:
            text += _BETWEEN + link + (hosts and _BETWEEN + hosts)
        packed = _HEAD.pack(shard, bytes.fromhex(hold), number, expires_at) + text.encode()
        digest = self._hash.copy()
        digest.update(event.encode() + packed)
        return b2a_base64(digest.digest() + packed).translate(_FOR_URLS, b"=\n").decode()
