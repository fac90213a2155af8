"""The attributes that a bid request gives all its slots."""

import re
from functools import lru_cache
from typing import Any

from iso3166 import countries

from adalloc.core.campaigns import conditions
from adalloc.core.campaigns.creatives import domain_of
from service.openrtb.loose import Object, part, text, texts

Attributes = dict[str, Any]

_DEVICES = {"1": "mobile", "2": "desktop", "3": "tv", "4": "mobile", "5": "tablet", "7": "tv"}
_CODES = {
    code: [each.alpha2, each.alpha3] for each in countries for code in (each.alpha2, each.alpha3)
}
_PATH = re.compile(r"(?:[^/?#]*//)?[^/?#]*([^?#]*)")
_TABLET = re.compile(r"iPad|Tablet|Android(?!.*Mobile)")
_SYSTEMS = {"Android": "android", "iPhone": "ios", "iPad": "ios", "Windows": "windows",
            "Mac OS": "macos", "CrOS": "chromeos", "Linux": "linux"}  # fmt: skip

_domain_of = lru_cache(maxsize=4096)(domain_of)


def shared_attributes(request: Object, agent: str, is_restricted: bool) -> Attributes:
    site, app, device = part(request, "site"), part(request, "app"), part(request, "device")
    user, medium = {} if is_restricted else part(request, "user"), site or app
    geo, page = part(device, "geo") or part(user, "geo"), text(site.get("page"))
    country, (kind, system) = text(geo.get("country")).upper(), _from_agent(agent[:500])
    path = _PATH.match(page)
    known = {
        "domain": _domain_of((text(medium.get("domain")) or page)[:300]),
        "path": page and path and (path[1] or "/"),
        "app": text(app.get("bundle")) or text(app.get("name")),
        "category": [
            c for name in ("cat", "sectioncat", "pagecat") for c in texts(medium.get(name))
        ],
        "keyword": [
            k for each in (medium, user) for k in texts(each.get("keywords") or each.get("kwarray"))
        ],
        "country": _CODES.get(country, country),
        "region": text(geo.get("region")),
        "city": not is_restricted and text(geo.get("city")),
        "device": _DEVICES.get(text(device.get("devicetype")), kind),
        "os": text(device.get("os")) or system,
        "language": text(device.get("language") or device.get("langb")).partition("-")[0],
        conditions.NEEDS_CREATIVE: "true",
        conditions.BLOCKED_CATEGORIES: texts(request.get("bcat")),
        conditions.BLOCKED_DOMAINS: [_domain_of(each[:300]) for each in texts(request.get("badv"))],
    }
    return own_data(medium) | own_data(user) | {name: each for name, each in known.items() if each}


def own_data(parent: Object) -> Attributes:
    """The plain values of its `ext.data`. They cannot pose as a size, or as a demand of OpenRTB."""
    attributes = {}
    for name, given in part(part(parent, "ext"), "data").items():
        key = name.strip().casefold()
        if key and key != conditions.SIZE and not key.startswith(conditions.OF_OPENRTB):
            values = given if isinstance(given, list) else [given]
            attributes[name] = [each for each in values if not isinstance(each, list | dict)]
    return attributes


@lru_cache(maxsize=4096)
def _from_agent(agent: str) -> tuple[str, str]:
    """The kind of device and its system, for a request that states neither."""
    system = next((name for sign, name in _SYSTEMS.items() if sign in agent), "")
    kind = "tablet" if _TABLET.search(agent) else "mobile" if "Mobi" in agent else "desktop"
    return kind if system else "", system
