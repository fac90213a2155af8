"""The placeholders in a creative, in our spelling and as agencies send them."""

import re
from typing import NamedTuple
from urllib.parse import quote

CLICK_MACRO = "${CLICK_URL}"

_CLICK = re.compile(r"\$\{CLICK_URL(?:_ENC)?\}|%%CLICK_URL_(?:UN)?ESC%%")
# After a letter or a bracket, `[timestamp]` is an index in a script.
_IN_BRACKETS = r"(?<![A-Za-z)\]])\[(?i:{})\]"
_KNOWN = re.compile(
    r"(?=[$%[])(?:(?P<click_url>\$\{CLICK_URL\}|%%CLICK_URL_UNESC%%)"
    r"|(?P<encoded_click_url>\$\{CLICK_URL_ENC\}|%%CLICK_URL_ESC%%)"
    rf"|(?P<cachebuster>\$\{{CACHEBUSTER\}}|%%CACHEBUSTER%%|{_IN_BRACKETS.format('timestamp')})"
    r"|(?P<gdpr>\$\{GDPR\})|(?P<consent>\$\{GDPR_CONSENT_[0-9]+\}))"
)
_OPEN_LINK = re.compile(r"""href\s*=\s*["']?$""", re.IGNORECASE)
_TELLING_WORD = r"\w{0,20}(?:cache_?bust|click_?(?:url|enc|track)|random|timestamp)\w{0,20}"
# Other servers' macros. A script's own `${name}` is in small letters.
_LIKE_A_MACRO = re.compile(
    r"\$\{[A-Z][A-Z0-9_]{2,60}\}|%%[A-Za-z][\w:.-]{1,60}%%|\{\{[A-Z][A-Z0-9_]{2,60}\}\}"
    rf"|{_IN_BRACKETS.format(_TELLING_WORD)}|(?<=[=\"'])\$?\{{(?i:{_TELLING_WORD})\}}"
)


class Fillings(NamedTuple):
    click_url: str | None  # None leaves its macros as they are
    cachebuster: str
    gdpr: str
    consent: str


def filled(text: str, fillings: Fillings, is_url: bool) -> str:
    """What a request has said is percent-encoded, and so is safe in markup, scripts and URLs."""

    def filling(macro: re.Match[str]) -> str:
        name = macro.lastgroup or ""
        if (value := getattr(fillings, name.removeprefix("encoded_"))) is None:
            return macro[0]
        starts_a_link = _OPEN_LINK.search(text, max(macro.start() - 10, 0), macro.start())
        is_as_it_is = not is_url and (name == "click_url" or ("url" in name and starts_a_link))
        return str(value if is_as_it_is else quote(value, safe=""))

    return _KNOWN.sub(filling, text)


def macros_in(text: str) -> set[str]:
    return {macro[0] for macro in _KNOWN.finditer(text)}


def unknown_macros_in(text: str) -> list[str]:
    return sorted(set(_LIKE_A_MACRO.findall(_KNOWN.sub(" ", text))))


def has_click_macro(text: str) -> bool:
    return bool(_CLICK.search(text))
