"""Creatives as agencies send them, drawn in Chromium."""

import re

import pytest
import yaml
from playwright.sync_api import expect

from tests.support.site import MANUAL, slot


def test_the_manuals_agency_tag_is_counted_tracked_and_followed(site):
    [text] = [each for each in re.findall(r"```yaml\n(.*?)```", MANUAL, re.S) if "agency" in each]
    text = text.replace("https://example.com/skis", f"{site.landing}?skis")
    text = text.replace("https://cdn.example.com/skis.png", f"{site.url}/ad.svg")
    site.service.patch("a", **yaml.safe_load(text.replace("https://agency.example", site.url)))
    for count in (1, 2):
        site.open_with_tag(slot("side"), gdpr=True, consent="C&P")
        site.until((count, 0, 0.005 * count))
    site.wait_for(lambda: len({path for path in site.asked_for if "/seen" in path}) == 2)
    for pattern in (r"/ad.svg\?ord=\d+", r"/seen\?n=\d+&gdpr=1&gdpr_consent=C%26P"):
        assert len({path for path in site.asked_for if re.fullmatch(pattern, path)}) == 2
    assert site.follow(site.drawn_by_tag("side").locator("img")) == f"{site.landing}?skis"
    site.until((2, 1, 0.01))


@pytest.mark.parametrize(
    "html",
    [
        "<b>Skis</b>",
        '<a href="${CLICK_URL}" target="_top">Skis</a>',
        '<a href="%%CLICK_URL_ESC%%" target="_self">Skis</a>',
        '<script>var clickTag = "${CLICK_URL}"</script>'
        '<a href="javascript:window.open(clickTag)">Skis</a>',
        """<a href="#" onclick="window.open('${CLICK_URL}')">Skis</a>""",
        "<script>document.cookie = document.cookie + localStorage.getItem('n');"
        "sessionStorage.setItem('n', 1);"
        "document.write('<a href=${CLICK_URL}>Skis</a>')</script>",
        "<iframe id=own></iframe><script>localStorage.n = 1;"
        "own.contentDocument.title = document.cookie; own.remove();"
        "document.write('<a href=${CLICK_URL}>Skis</a>')</script>",
    ],
)
def test_a_banner_draws_and_its_click_counts(site, html):
    site.book("a", html, cpm=None, cpc=0.5)
    site.open_with_tag(slot("side"))
    assert site.follow(site.drawn_by_tag("side").get_by_text("Skis")) == site.landing
    site.until((1, 1, 0.5))


def test_a_hosted_banner_may_read_its_cookies_and_nothing_of_the_page(site, page):
    probe = "try { top.document.title = 1 } catch { document.write('barred') }"
    page.route(
        "http://127.0.0.1:9/banner.html",
        lambda route: route.fulfill(
            content_type="text/html", body=f"<script>document.cookie; {probe}</script>"
        ),
    )
    frame = '<iframe src="http://127.0.0.1:9/banner.html"></iframe>'
    site.book("a", f"<script>{probe}; document.write(document.cookie)</script>{frame}")
    page.context.add_cookies([{"name": "secret", "value": "1", "url": site.url}])
    site.open_with_tag(slot("side"))
    expect(site.drawn_by_tag("side").locator("body")).to_have_text("barred", use_inner_text=True)
    expect(site.drawn_by_prebid("side").locator("body")).to_have_text("barred")
    site.until((1, 0, 0.005))
