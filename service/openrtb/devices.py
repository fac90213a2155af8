"""The kind of device and its system, for a request that states neither.

Phones, tablets and computers say what they are, as their makers document. Many TVs give only their
model, so those come from the list in device-detector (Matomo's, LGPL). That library takes 10 ms for
an agent and at times 400, so its patterns are matched here by RE2.
"""

import re
from functools import cache, lru_cache
from importlib.metadata import distribution
from pathlib import Path

import re2
import yaml_rs

from service.robots import LONGEST_AGENT

_MODELS = "device_detector/regexes/upstream/device/mobiles.yml"
_START_OF_A_WORD = "(?:^|[^A-Z0-9_-]|[^A-Z0-9-]_)"
# RE2 has no lookaround. The list uses it to tell apart a few models of one brand.
_LOOKAROUND = re.compile(r"\(\?<?[!=](?:[^()\\]|\\.|\((?:[^()\\]|\\.|\([^()]*\))*\))*\)")

_TV = re.compile(
    r"HbbTV|SmartTvA|Smart[- ]?TV|(?:Android|Google|Apple) ?TV|tvOS|Andr0id|\bD?TV\b(?! Build)"
    r"|CrKey|Roku|Viera|NetCast|Web0S|CE-HTML|tclwebkit| OMI/",
    re.IGNORECASE,
)
_NEVER_A_TV = re.compile(r"iPhone|iPad|Windows|Macintosh|CrOS|Android 10; K\)")
_TABLET = re.compile(r"iPad|Tablet(?! PC)|Android(?!.*Mobile)")
_SYSTEMS = {"Android": "android", "iPhone": "ios", "iPad": "ios", "Windows": "windows",
            "Mac OS": "macos", "CrOS": "chromeos", "Linux": "linux"}  # fmt: skip


def device_of(agent: str) -> tuple[str, str]:
    return _device_of(agent[:LONGEST_AGENT])


@lru_cache(maxsize=2**14)
def _device_of(agent: str) -> tuple[str, str]:
    system = next((name for sign, name in _SYSTEMS.items() if sign in agent), "")
    model = agent.partition(" AppleWebKit")[0]
    if _TV.search(agent) or (agent and not _NEVER_A_TV.search(agent) and _is_a_tv_model(model)):
        return "tv", system
    # An app's own agent on Android never says Mobile, so that tells nothing there.
    is_browser = agent.startswith(("Mozilla", "Opera")) or "iPad" in agent
    if is_browser and _TABLET.search(agent):
        return "tablet", system
    is_phone = "Mobi" in agent or system in ("android", "ios")
    return ("mobile" if is_phone else "desktop") if system else "", system


def _is_a_tv_model(model: str) -> bool:
    patterns, tvs = tv_models()
    matched = set(patterns.Match(model.encode(errors="replace")) or ())
    return bool(matched) and any(each <= matched for each in tvs)


@cache
def tv_models() -> tuple[re2.Set, list[set[int]]]:
    """The patterns, and for each brand those that its TVs match: the brand's, and its models'."""
    options = re2.Options()
    options.case_sensitive, options.never_capture, options.max_mem = False, True, 32 << 20
    patterns, tvs = re2.Set.SearchSet(options), []
    listed = Path(str(distribution("device_detector").locate_file(_MODELS)))
    brands = yaml_rs.loads(listed.read_text(encoding="utf-8"))
    assert isinstance(brands, dict)
    for brand in brands.values():
        models = brand.get("models", [brand])
        own = [str(it["regex"]) for it in models if it.get("device", brand.get("device")) == "tv"]
        if own:
            texts = [brand["regex"], *["|".join(own)] * (len(own) < len(models))]
            bounded = (f"{_START_OF_A_WORD}(?:{_LOOKAROUND.sub('', each)})" for each in texts)
            tvs.append(set(map(patterns.Add, bounded)))
    patterns.Compile()
    return patterns, tvs
