"""An ad as HTML. A creative's `html` is the only text that goes in as it is."""

from collections.abc import Iterable
from html import escape
from typing import Any

from adalloc.core.campaigns.macros import CLICK_MACRO

_LINK = '<a href="{}" target="_blank" rel="sponsored noopener"{}>{}</a>'
_IMAGE = '<img src="{}" alt="{}" width="{}" height="{}" style="display:block;border:0">'
_WHOLE = ' style="display:block;width:{}px;height:{}px;color:inherit;text-decoration:none"'
_PIXEL = '<img src="{}" alt="" width="1" height="1" style="position:absolute;top:0;left:0">'


def markup_of(creative: dict[str, Any], click_url: str, is_one_link: bool) -> str:
    size = creative["size"].split("x")
    if "image" in creative:
        image = _IMAGE.format(escape(creative["image"]), escape(creative["alt"]), *size)
        return _LINK.format(click_url, "", image)
    if is_one_link:
        return _LINK.format(click_url, _WHOLE.format(*size), creative["html"])
    return str(creative["html"].replace(CLICK_MACRO, click_url))


def pixels_for(urls: Iterable[str]) -> str:
    return "".join([_PIXEL.format(escape(url)) for url in urls])
