"""One spelling for the attributes that the trade writes in several ways.

Rules and requests both pass through here, wherever they come from. A speller gives a value's usual
spelling first, and then the wider values that a request has with it: `pt_BR` is `pt-BR`, and `pt`.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import unquote, urlsplit

from iso3166 import countries

COUNTRIES = {code: each.alpha2 for each in countries for code in (each.alpha2, each.alpha3)}
COUNTRIES["UK"] = "GB"
SIZE = re.compile(r"([1-9][0-9]{0,3}) ?[xX\N{MULTIPLICATION SIGN}] ?([1-9][0-9]{0,3})")
LANGUAGE = re.compile(r"[a-zA-Z]{2,3}([-_][a-zA-Z0-9]{1,8}){0,3}")

_PLAIN_HOST = re.compile(r"[a-z0-9-]+(\.[a-z0-9-]+)+")
_WWW = re.compile(r"^(www\.)+")
_ORIGIN = re.compile(r"^https?://[^/?#]*", re.IGNORECASE)
_SLASHES = re.compile(r"/{2,}")


def domain_of(text: str) -> str:
    """`https://www.Example.com/shop` is `example.com`. Empty if the text names no host."""
    if not _PLAIN_HOST.fullmatch(host := text):
        try:
            host = urlsplit(text if "//" in text else f"//{text}").hostname or ""
        except ValueError:
            return ""
    return _WWW.sub("", host.rstrip("."))


def in_own_letters(host: str) -> str:
    """`xn--kche-0ra.example` is `küche.example`."""
    with suppress(UnicodeError):
        labels = host.split(".") if "xn--" in host else ()
        spelt = (x[4:].encode().decode("punycode") if x[:4] == "xn--" else x for x in labels)
        host = ".".join(spelt).encode().decode() or host
    return host


def _domain(text: str) -> list[str]:
    return [in_own_letters(host) if "." in (host := domain_of(text)) else text]


def _path(text: str) -> list[str]:
    path, mark, query = _ORIGIN.sub("", text).partition("#")[0].partition("?")
    path = "/" + _SLASHES.sub("/", unquote(path)).strip("/")
    return [f"{path}?{query}", path] if mark else [path]


def _language(text: str) -> list[str]:
    if not LANGUAGE.fullmatch(first := re.split("[,;]", text)[0]):  # as of Accept-Language
        return [text]
    language, *more = first.replace("_", "-").split("-")
    return ["-".join([language, *more]), language, *(f"{language}-{each}" for each in more)]


def _country(text: str) -> list[str]:
    return [COUNTRIES.get(text.upper(), text)]


def _size(text: str) -> list[str]:
    return [f"{size[1]}x{size[2]}" if (size := SIZE.fullmatch(text)) else text]


SPELLERS: dict[bytes, Callable[[str], list[str]]] = {
    b"country": _country,
    b"domain": _domain,
    b"language": _language,
    b"path": _path,
    b"size": _size,
}


def spelt_in_a_rule(name: bytes, value: str) -> str:
    """A final `*` stays."""
    if not (spell := SPELLERS.get(name)):
        return value
    if not value.endswith("*"):
        return spell(value)[0]
    one, other = (spell(value[:-1] + letter)[0] for letter in "xy")
    return (
        one if one == other else f"{one[:-1]}*"
    )  # the `*` of `example.com/*` is no part of a host
