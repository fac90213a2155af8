"""Telling programs that read pages from people who do. Only those that say so are known.

The list is crawler-user-agents (MIT). RE2 tries all of its patterns in a few microseconds.
"""

import re
from functools import lru_cache

import re2
from crawleruseragents import CRAWLER_USER_AGENTS_DATA

LONGEST_AGENT = 500

_LISTED = re2.Set.SearchSet()
for _entry in CRAWLER_USER_AGENTS_DATA:
    _LISTED.Add(_entry["pattern"])
_LISTED.Compile()
_LIBRARIES = {
    place
    for place, entry in enumerate(CRAWLER_USER_AGENTS_DATA)
    if "http-library" in entry.get("tags", ())
}

# A phone may be a Cubot, a Spider or a Sonic.
_MODEL = re.compile(r"(?<=\(Linux; )(?![^)]*(?:compatible|http))[^)]*Android[^)]*")
_CALLS_ITSELF_ONE = re.compile(r"(?<!cu)bot\b|crawl|spider", re.IGNORECASE)
# The list has apps whose servers fetch previews, but their own browsers bear the same names.
# Publishers try their pages with headless Chrome.
_APP = re.compile(
    r"Android|iPhone|iPad|CFNetwork|Electron/|Valve Steam|Fluid/|^okhttp|^GoogleChirp"
    r"|HeadlessChrome/\S+ Safari/\S+$"
)
_NO_APP = re.compile(r"compatible;|https?://|Google(?!Chirp)|Lighthouse|Preview|Pingdom", re.I)


def is_robot(agent: str, may_be_a_server: bool = False) -> bool:
    """An exchange or a proxy acts for a person, under the name of its HTTP library."""
    return _is_robot(agent[:LONGEST_AGENT], may_be_a_server)


@lru_cache(maxsize=2**14)
def _is_robot(agent: str, may_be_a_server: bool) -> bool:
    agent = _MODEL.sub("Android", agent)
    listed = set(_LISTED.Match(agent.encode(errors="replace")) or ())
    is_app = _APP.search(agent) and not _NO_APP.search(agent)
    is_listed = bool(listed - _LIBRARIES if may_be_a_server else listed)
    return (is_listed and not is_app) or bool(_CALLS_ITSELF_ONE.search(agent))
