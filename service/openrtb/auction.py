"""A bid request, reduced to what adalloc decides by."""

import zlib
from hashlib import blake2b
from math import inf
from typing import NamedTuple

import msgspec

from adalloc.core.campaigns import conditions
from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.errors import InputError
from adalloc.core.traffic.impressions import NO_USER_IDS
from service.decision.requests import OPEN_AUCTION
from service.openrtb.facts import Attributes, shared_attributes, with_own_data
from service.openrtb.loose import Object, flag, number, part, parts, text, texts
from service.openrtb.privacy import consent_of, restricts_user
from service.options import MAX_BATCH, MAX_BODY_BYTES, ServiceOptions
from service.robots import is_robot

_decode = msgspec.json.Decoder().decode
# Half of `tmax` is left for the network. With less than this, no charge could be answered.
_LEAST_PATIENCE = 0.002
_PUBLISHERS_OWN = ("pubcid.org", "sharedid.org")


class Limits(NamedTuple):
    body_bytes: int
    slots: int
    attribute_bytes: float  # of one slot
    least_patience: float  # a missed deadline costs the worker its connection to the store


OF_A_SERVER = Limits(MAX_BODY_BYTES, MAX_BATCH, inf, 0.0)
OF_A_PAGE = Limits(64 * 2**10, 20, 4096, 0.1)


class Imp(NamedTuple):
    id: str
    attributes: bytes
    floors: dict[str, float]  # as CPM, for each deal and for the open auction
    is_secure: bool


class Auction(NamedTuple):
    id: str
    digest: str  # of the whole request, since exchanges reuse their ids
    imps: list[Imp]
    user_id: str
    consent: tuple[str, str]
    is_test: bool
    patience: float
    is_in_app: bool
    from_tag: Object  # what our tag says of its page; empty for any other caller
    needs_a_body: bool  # even without a bid. Prebid.js takes a 204 for a failure


def unzipped(body: bytes, most: int) -> bytes:
    """Known by its first bytes, since a page cannot always set `Content-Encoding`."""
    if body.startswith(b"\x1f\x8b"):
        try:
            body = zlib.decompressobj(wbits=31).decompress(body, most + 1)
        except zlib.error:
            raise InputError("body: is not whole gzip") from None
    if len(body) > most:
        raise InputError(f"body: is larger than {most:,} bytes")
    return body


def read_auction(body: bytes, options: ServiceOptions, limits: Limits, agent: str = "") -> Auction:
    """`agent` is that of the page that asks, if one does. Raises InputError."""
    try:
        request = _decode(body := unzipped(body, limits.body_bytes))
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"body: is not valid JSON: {error}") from None
    if not isinstance(request, dict) or not text(request.get("id")):
        raise InputError("id: a bid request is an object with an id")
    imps = parts(request.get("imp"))
    if not 0 < len(imps) <= limits.slots:
        raise InputError(f"imp: must have 1 to {limits.slots:,} objects")
    if len({text(imp.get("id")) for imp in imps} - {""}) < len(imps):
        raise InputError("imp: each needs an id of its own")

    device = part(request, "device")
    user = part(request, "user")
    is_restricted = restricts_user(request)
    stated, ext = text(device.get("ua")), part(request, "ext")
    shared = shared_attributes(request, stated or agent, is_restricted)
    banners = [each for imp in imps if (each := _imp(imp, shared, options, limits))]
    currencies = [each.upper() for each in texts(request.get("cur"))] or [options.currency]
    patience = max(number(request, "tmax") / 2000 or inf, limits.least_patience)
    can_bid = options.currency in currencies and patience >= _LEAST_PATIENCE
    return Auction(
        request["id"] if isinstance(request["id"], str) else text(request["id"]),
        blake2b(body, digest_size=16).hexdigest(),
        banners if can_bid and not is_robot(stated or agent, not stated) else [],
        "" if is_restricted else _user_id(user, device),
        consent_of(request) if user or "regs" in request else ("", ""),
        flag(request.get("test")),
        patience,
        bool(request.get("app") and not request.get("site")),
        from_tag := part(ext, "adalloc"),
        bool(from_tag or (ext and _is_from_prebid_js(ext, agent))),
    )


def _is_from_prebid_js(ext: Object, page_agent: str) -> bool:
    channel = part(part(ext, "prebid"), "channel").get("name")
    return "prebid" in ext and bool(page_agent or channel == "pbjs")


def _user_id(user: Object, device: Object) -> str:
    """The steadiest id first. `buyeruid` comes only once the user has been synced."""
    for given in (user.get("id"), user.get("buyeruid"), device.get("ifa")):
        if given and (id := text(given)) not in NO_USER_IDS:
            return id
    if not user:
        return ""
    eids = parts(user.get("eids")) + parts(part(user, "ext").get("eids"))
    # The publisher's own is there from the first page on, and other sources come and go.
    ids = [
        (source not in _PUBLISHERS_OWN, source, id)
        for eid in eids
        for source in [text(eid.get("source"))]
        for uid in parts(eid.get("uids"))
        if (id := text(uid.get("id"))) not in NO_USER_IDS
    ]
    return min(ids)[-1] if ids else ""


def _imp(imp: Object, shared: Attributes, options: ServiceOptions, limits: Limits) -> Imp | None:
    banner, pmp, is_secure = part(imp, "banner"), part(imp, "pmp"), flag(imp.get("secure"))
    forms = (
        (number(each, "w"), number(each, "h")) for each in [*parts(banner.get("format")), banner]
    )
    if not (sizes := [f"{width:.0f}x{height:.0f}" for width, height in forms if width and height]):
        return None
    offers = {
        text(deal.get("id")): deal for deal in parts(pmp.get("deals")) if text(deal.get("id"))
    }
    if not flag(pmp.get("private_auction")):
        offers[OPEN_AUCTION] = imp
    floors = {id: _floor(offer, options.currency) for id, offer in offers.items()}
    # A floor that no bid can meet is not believed, so it never reaches the sample.
    if not (floors := {id: cpm for id, cpm in floors.items() if cpm <= options.max_bid_cpm}):
        return None
    ext = part(imp, "ext")
    names = imp.get("tagid") or ext.get("gpid"), part(ext, "prebid").get("adunitcode")
    own = {
        conditions.SIZE: sizes,
        "slot": [text(each) for each in names if each],
        conditions.SECURE: is_secure,
        conditions.PRIVATE_AUCTION: OPEN_AUCTION not in floors,
        conditions.DEALS: [id for id in floors if id],
    }
    packed = pack_attributes(with_own_data(shared | {n: it for n, it in own.items() if it}, imp))
    if len(packed) > limits.attribute_bytes:
        raise InputError(f"imp: its attributes may take at most {limits.attribute_bytes:,} bytes")
    return Imp(
        imp["id"] if isinstance(imp["id"], str) else text(imp["id"]), packed, floors, is_secure
    )


def _floor(offer: Object, currency: str) -> float:
    """No rate of exchange is known, so a floor in another currency cannot be met."""
    floor = number(offer, "bidfloor")
    return inf if floor and (text(offer.get("bidfloorcur")).upper() or "USD") != currency else floor
