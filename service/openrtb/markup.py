"""An ad as HTML. A creative's `html` is the only text that goes in as it is."""

from html import escape

from adalloc.core.campaigns.creatives import CLICK_MACRO

_IMAGE = (
    '<a href="{}" target="_blank" rel="sponsored noopener"><img src="{}" alt="{}" '
    'width="{}" height="{}" style="display:block;border:0"></a>'
)
_PIXEL = '<img src="{}" alt="" width="1" height="1" style="position:absolute;top:0;left:0">'


def markup_of(creative: dict[str, str], impression_url: str, click_url: str) -> str:
    if "html" in creative:
        body = creative["html"].replace(CLICK_MACRO, click_url)
    else:
        texts = escape(creative["image"]), escape(creative["alt"])
        body = _IMAGE.format(click_url, *texts, *creative["size"].split("x"))
    return body + _PIXEL.format(impression_url)
