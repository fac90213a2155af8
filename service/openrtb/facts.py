"""The attributes that a bid request gives all its slots."""

import re
from functools import lru_cache
from typing import Any

from adalloc.core.campaigns import conditions
from adalloc.core.campaigns.attributes import MAX_NAME_LENGTH, folded
from adalloc.core.campaigns.spelling import domain_of
from service.openrtb.devices import device_of
from service.openrtb.loose import Object, part, text, texts

Attributes = dict[str, Any]

_DEVICES = {"1": "mobile", "2": "desktop", "3": "tv", "4": "mobile", "5": "tablet", "7": "tv"}
_PATH = re.compile(r"(?:[^/?#]*//)?[^/?#]*([^?#]*)")
_CATEGORIES = ("cat", "sectioncat", "pagecat")
_PLAIN = (str, int, float)
_ADDED_TO = ("category", "keyword", "slot")

_domain_of = lru_cache(maxsize=4096)(domain_of)


def shared_attributes(request: Object, agent: str, is_restricted: bool) -> Attributes:
    site, app, device = part(request, "site"), part(request, "app"), part(request, "device")
    user, medium = {} if is_restricted else part(request, "user"), site or app
    geo, page = part(device, "geo") or part(user, "geo"), text(site.get("page"))
    (kind, system), path = device_of(agent), _PATH.match(page)
    known = {
        "domain": _domain_of(text(medium.get("domain"))[:300] or page[:300]),
        "path": page and path and (path[1] or "/"),
        "app": text(app.get("bundle")) or text(app.get("name")),
        "category": [c for name in _CATEGORIES if name in medium for c in texts(medium[name])],
        "keyword": _keywords(medium) + _keywords(user),
        "country": text(geo.get("country")),
        "region": text(geo.get("region")),
        "city": not is_restricted and text(geo.get("city")),
        "device": _DEVICES.get(text(device.get("devicetype")), kind),
        "os": text(device.get("os")) or system,
        "language": text(device.get("langb") or device.get("language")),
        conditions.NEEDS_CREATIVE: "true",
        conditions.BLOCKED_CATEGORIES: _blocked_categories(request),
        conditions.BLOCKED_DOMAINS: [_domain_of(each[:300]) for each in texts(request.get("badv"))],
    }
    found = {name: each for name, each in known.items() if each}
    return with_own_data(with_own_data(found, medium), user)


def with_own_data(found: Attributes, parent: Object) -> Attributes:
    """What its `ext.data` states goes before what was found elsewhere, or adds to such a list.

    It cannot pose as a size, or as a demand of OpenRTB.
    """
    if "ext" not in parent:
        return found
    stated: Attributes = {}
    for name, given in part(part(parent, "ext"), "data").items():
        if isinstance(given, list):
            values = [it for it in given if it != "" and isinstance(it, _PLAIN)]
        else:
            values = [given] if given != "" and isinstance(given, _PLAIN) else []
        if values and (key := _own_name(name[: 2 * MAX_NAME_LENGTH])):
            earlier = stated.get(key) or (key in _ADDED_TO and found.get(key))
            stated[key] = earlier + values if earlier else values
    return found | stated if stated else found


@lru_cache(maxsize=4096)
def _own_name(name: str) -> str:
    key = folded(name.strip())
    return "" if key == conditions.SIZE or key.startswith(conditions.OF_OPENRTB) else key


def _keywords(parent: Object) -> list[str]:
    return texts(parent.get("keywords") or parent.get("kwarray"))


def _blocked_categories(request: Object) -> list[str]:
    blocked = texts(request.get("bcat"))
    is_other = blocked and text(request.get("cattax")) not in ("", "1")
    if is_other and not all(each.upper().startswith("IAB") for each in blocked):
        blocked.append(conditions.OTHER_TAXONOMY)
    return blocked
