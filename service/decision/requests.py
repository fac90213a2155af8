"""An impression as the decider takes it, read by the quick way or from a validated body."""

from collections.abc import Mapping
from decimal import Decimal
from random import getrandbits
from typing import Annotated, Any, Protocol

import msgspec
import numpy as np

from adalloc.core.arrays import Integers
from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.fields import MAX_ID_LENGTH
from adalloc.core.money import to_nanos
from adalloc.core.traffic.impressions import NO_USER, NO_USER_IDS
from adalloc.store.ledger.ledger import Ledger
from service.decision.scanner import hash_id, join_costs, scan_bids
from service.options import MAX_BATCH

OPEN_AUCTION = ""  # in place of a deal's id

_Id = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_ID_LENGTH)]


class Request(msgspec.Struct, gc=False):
    impression_id: str
    user: int
    floor: int
    hold: bool
    bids: Integers  # as posted
    fingerprint: int
    attributes: bytes = b""  # packed
    floors: Mapping[str, int] | None = None  # by deal, where they differ; `floor` is their lowest
    consent: tuple[str, str] = ("", "")  # for macros: whether the GDPR applies, and the TCF string
    has_loss_notice: bool = False
    # For the event log: as JSON, or in nano-units by campaign.
    values: bytes | Mapping[str, int] = b"{}"
    costs: bytes | Mapping[str, int] = b"{}"


class _Envelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    values: msgspec.Raw = msgspec.Raw()
    attributes: dict[str, Any] | None = None
    costs: msgspec.Raw = msgspec.Raw(b"{}")
    impression_id: _Id | None = None
    user_id: _Id | None = None
    floor: Any = None
    hold: bool = False


class _BatchEnvelope(msgspec.Struct, forbid_unknown_fields=True):
    impressions: Annotated[list[_Envelope], msgspec.Meta(max_length=MAX_BATCH)]
    distinct: bool = False


class Validated(Protocol):
    """A body that the ordinary route has checked. Its amounts are nano-units."""

    values: dict[str, int]
    attributes: dict[str, Any] | None
    costs: dict[str, int] | None
    impression_id: str | None
    user_id: str | None
    floor: int | None
    hold: bool | None


class UnusualBodyError(Exception):
    """The quick way gave up. The ordinary route will read the body, or say what is wrong."""


_decode_one = msgspec.json.Decoder(_Envelope, float_hook=Decimal).decode
_decode_batch = msgspec.json.Decoder(_BatchEnvelope, float_hook=Decimal).decode
_NO_BIDS = np.zeros((0, 3), np.int64)
_UNUSUAL = (ValueError, ArithmeticError, RecursionError, msgspec.DecodeError)


class RequestReader:
    def __init__(self, ledger: Ledger) -> None:
        self._hash_user = ledger.hash_user
        # Secret, so that nobody can choose two ids with the same hash.
        self._seed = ledger.hash_user("the seed of campaign keys")
        self._next_id = _new_id()

    def key_of(self, campaign_id: str) -> int:
        return hash_id(campaign_id.encode(), self._seed)

    def scan(self, body: bytes) -> Request:
        try:
            return self._scan(_decode_one(_valid_text(body)))
        except _UNUSUAL:
            raise UnusualBodyError from None

    def scan_batch(self, body: bytes) -> tuple[list[Request], bool]:
        try:
            batch = _decode_batch(_valid_text(body))
            return [self._scan(envelope) for envelope in batch.impressions], batch.distinct
        except _UNUSUAL:
            raise UnusualBodyError from None

    def convert(self, impression: Validated, is_trial: bool = False) -> Request:
        """A trial without an id borrows the next real request's, and so gets the same noise."""
        user = self._user(impression.user_id or "")
        floor, hold = impression.floor or 0, bool(impression.hold)
        bids, costs = self._matrix(impression.values), self._matrix(impression.costs or {})
        attributes = _packed(impression.attributes)
        fingerprint = join_costs(bids, costs, self._digest(user, floor, hold, attributes))
        impression_id = impression.impression_id or (self._next_id if is_trial else self._take_id())
        asked = impression_id, user, floor, hold, bids, fingerprint, attributes
        return Request(*asked, values=impression.values, costs=impression.costs or {})

    def bid_for(
        self,
        impression_id: str,
        user_id: str,
        floors: Mapping[str, int],
        attributes: bytes,
        consent: tuple[str, str],
    ) -> Request:
        """A hold, with no posted bid."""
        user, floor = self._user(user_id), min(floors.values())
        fingerprint = self._digest(user, floor, True, attributes) % 2**63
        by_deal = floors if max(floors.values()) > floor else None
        asked = impression_id, user, floor, True, _NO_BIDS, fingerprint, attributes
        return Request(*asked, by_deal, consent, has_loss_notice=True)

    def _scan(self, envelope: _Envelope) -> Request:
        user = self._user(envelope.user_id or "")
        floor = 0 if envelope.floor is None else to_nanos(envelope.floor)
        attributes = _packed(envelope.attributes)
        values = bytes(envelope.values) or (b"{}" if attributes else b"")
        rest = self._digest(user, floor, envelope.hold, attributes)
        bids, fingerprint = scan_bids(values, costs := bytes(envelope.costs), self._seed, rest)
        if fingerprint < 0:
            raise UnusualBodyError
        impression_id = envelope.impression_id or self._take_id()
        return Request(
            impression_id,
            user,
            floor,
            envelope.hold,
            bids,
            fingerprint,
            attributes,
            values=values,
            costs=costs,
        )

    def _digest(self, user: int, floor: int, hold: bool, attributes: bytes) -> int:
        """Of all but the bids. Stored fingerprints depend on it."""
        return hash((user, floor, hold)) ^ (hash_id(attributes, self._seed) if attributes else 0)

    def _user(self, user_id: str) -> int:
        return NO_USER if user_id in NO_USER_IDS else self._hash_user(user_id)

    def _take_id(self) -> str:
        taken, self._next_id = self._next_id, _new_id()
        return taken

    def _matrix(self, amounts: Mapping[str, int]) -> Integers:
        rows = [(self.key_of(campaign_id), nanos, 0) for campaign_id, nanos in amounts.items()]
        return np.array(rows, np.int64).reshape(-1, 3)


def _packed(attributes: Mapping[str, object] | None) -> bytes:
    return b"" if attributes is None else pack_attributes(attributes)


def _valid_text(body: bytes) -> bytes:
    """msgspec does not look into the raw parts, where the campaigns' ids are."""
    if not body.isascii():
        body.decode()
    return body


def _new_id() -> str:
    return f"{getrandbits(128):032x}"
