"""What a campaign shows: banners, as markup or as an image that is hosted elsewhere.

A creative is stored as the mapping that its owner gave, less the fields that have their default.
"""

import json
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple
from urllib.parse import unquote

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    StrictStr,
    WithJsonSchema,
    model_validator,
)

from adalloc.core.campaigns.fields import Id
from adalloc.core.campaigns.macros import CLICK_MACRO, has_click_macro
from adalloc.core.campaigns.spelling import SIZE, domain_of
from adalloc.core.errors import InputError
from adalloc.core.validation import validate

MAX_CREATIVES = 50
MAX_HTML_LENGTH = 100_000
MAX_URL_LENGTH = 4000
MAX_TRACKERS = 5

_DOMAIN = re.compile(r"[\w-]+(\.[\w-]+)*")
_LOADS_OVER_HTTP = re.compile(r"""(?:\bsrc(?:set)?\s*=|url\()\s*["']?http:""", re.IGNORECASE)
# Another host's frame or script may well have links of its own.
_HAS_LINKS = re.compile(
    r"<a\s[^>]*href|<area\b|<form\b|<iframe\b|<script[^>]+src|window\.open|onclick", re.IGNORECASE
)
_HOST = re.compile(r"(?:https?:|[\"'(=])(?:\\?/){2}([\w.-]+)", re.IGNORECASE)


class Creative(NamedTuple):
    id: str
    size: str
    html: str | None = None
    image: str | None = None
    link: str | None = None
    alt: str = ""
    weight: float = 1.0
    paused: bool = False
    trackers: Sequence[str] = ()

    @property
    def texts(self) -> list[str]:
        """Where macros may stand."""
        return [each for each in (self.link, self.html, self.image, *self.trackers) if each]

    @property
    def hosts(self) -> list[str]:
        named = _HOST.findall(unquote(" ".join(self.texts)))
        return list(dict.fromkeys(map(domain_of, named)))

    @property
    def is_one_link(self) -> bool:
        """HTML that leads nowhere by itself becomes a link as a whole."""
        html = self.html or ""
        return bool(self.link) and not (has_click_macro(html) or _HAS_LINKS.search(html))

    @property
    def is_secure(self) -> bool:
        """Whether it can be shown on a page that was loaded over HTTPS."""
        has_plain_tracker = any(each.lower().startswith("http:") for each in self.trackers)
        return not (has_plain_tracker or _loads_over_http(self.html or f"src={self.image}"))


@lru_cache(maxsize=4096)
def _loads_over_http(markup: str) -> bool:
    return bool(_LOADS_OVER_HTTP.search(markup))


def _check_size(text: str) -> str:
    if not (size := SIZE.fullmatch(text.strip())):
        raise InputError("must be a width and a height, such as 300x250")
    return f"{size[1]}x{size[2]}"


def check_url(text: str) -> str:
    is_plain = text.isprintable() and " " not in text and "\\" not in text
    if not (is_plain and text.lower().startswith(("http://", "https://")) and domain_of(text)):
        raise InputError("must be an address that starts with http:// or https://, without spaces")
    return text


def _check_domain(text: str) -> str:
    # The URL parser drops a tab or a line break, and would make one domain of two.
    if not (text.strip().isprintable() and _DOMAIN.fullmatch(domain := domain_of(text))):
        raise InputError("must be a domain, such as example.com")
    return domain


Domain = Annotated[StrictStr, Field(max_length=253), AfterValidator(_check_domain)]
_Url = Annotated[StrictStr, Field(max_length=MAX_URL_LENGTH), AfterValidator(check_url)]


class _Given(BaseModel, extra="forbid"):
    id: Id
    size: Annotated[StrictStr, AfterValidator(_check_size)]
    html: Annotated[StrictStr, Field(min_length=1, max_length=MAX_HTML_LENGTH)] | None = None
    image: _Url | None = None
    link: _Url | None = None
    alt: StrictStr = Field("", max_length=1000)
    weight: float = Field(1.0, gt=0, le=1e9)
    paused: bool = False
    trackers: list[_Url] = Field([], max_length=MAX_TRACKERS)

    @model_validator(mode="after")
    def _has_one_form(self) -> "_Given":
        if (self.html is None) == (self.image is None):
            raise InputError("needs either html or an image")
        if self.link is None and (self.image or CLICK_MACRO in (self.html or "")):
            raise InputError("link: is needed, since a click must lead somewhere")
        return self


def _check_creatives(given: object) -> tuple[dict[str, Any], ...]:
    if isinstance(given, str):
        try:
            given = json.loads(given or "[]")
        except (ValueError, RecursionError):
            raise InputError("as text, they must be a list in JSON") from None
    if not isinstance(given, list | tuple) or len(given) > MAX_CREATIVES:
        raise InputError(f"must be a list of at most {MAX_CREATIVES}")
    checked: dict[str, dict[str, Any]] = {}
    for place, fields in enumerate(given, 1):
        try:
            if isinstance(fields, Mapping):
                fields = {name: value for name, value in fields.items() if value is not None}
            creative = validate(_Given, fields)
            if creative.id in checked:
                raise InputError(f"id: {creative.id!r} is given twice")
        except InputError as error:
            raise InputError(f"creative {place}: {error}") from None
        checked[creative.id] = creative.model_dump(exclude_defaults=True)
    return tuple(checked.values())


Creatives = Annotated[
    tuple[dict[str, Any], ...],
    BeforeValidator(_check_creatives),
    WithJsonSchema({"type": "array", "items": _Given.model_json_schema()}),
]
