"""A page of another origin in Chromium: with the tag, and with the real Prebid.js."""

import re
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect

from loadtest.benchmarks.rig.servers import wait_until
from tests.support.ads import counts
from tests.support.markets import ROOT

PREBID = Path(sys.prefix) / "prebid.js"
MANUAL = (ROOT / "docs/pages.md").read_text()
TAG, AFTER_THE_AUCTION, AS_A_BIDDER = re.findall(r"```(?:html|js)\n(.*?)```", MANUAL, re.S)

# A bidder that needs no network. Its bid is in the unit's parameters.
RIVAL = """
pbjs.registerBidAdapter(null, "rival", {
  code: "rival",
  isBidRequestValid: () => true,
  buildRequests: (bids) => ({ method: "GET", url: "landing.html", bids }),
  interpretResponse: (_, { bids }) => bids.map(({ bidId, params }) => ({
    requestId: bidId, cpm: params.cpm, width: 300, height: 250, ad: "<p>The rival</p>",
    creativeId: "r", currency: "USD", netRevenue: true, ttl: 60 })),
});
"""

needs_prebid = pytest.mark.skipif(not PREBID.exists(), reason="`make .venv/prebid.js` installs it")
expect.set_options(timeout=30_000)


class Site:
    def __init__(self, folder, url, service, page):
        self.folder, self.url, self.service, self.page = folder, url, service, page

    def open(self, body):
        html = f'<!doctype html><link rel="icon" href="data:,"><h1>News</h1>{body}'
        (self.folder / "index.html").write_text(
            html.replace("https://ads.example.com", self.service.url)
        )
        self.page.goto(f"{self.url}/index.html")

    def open_with_prebid(self, script, **bids):
        (self.folder / "prebid.js").symlink_to(PREBID)
        slots = "".join(f'<div id="{id}" data-adalloc="300x250"></div>' for id in bids)
        banner = {"banner": {"sizes": [[300, 250]]}}
        units = [{"code": id, "mediaTypes": banner, "bids": own} for id, own in bids.items()]
        self.open(
            f'{slots}<script src="prebid.js"></script><script src="{self.service.url}/tag.js">'
            f"</script><script>pbjs.que.push(() => {{ pbjs.setConfig({{bidderTimeout: 20000}});"
            f"{RIVAL} pbjs.addAdUnits({units}); {script} }})</script>"
        )

    def drawn_by_tag(self, slot):
        return self.page.frame_locator(f"#{slot} iframe")

    def drawn_by_prebid(self, slot):
        return self.drawn_by_tag(slot).frame_locator("iframe")

    def see_and_click(self, frame):
        link = frame.get_by_role("link", name="Skis")
        expect(link).to_be_visible()
        self.until((1, 0, 0.005))
        for _ in range(2):
            with self.page.context.expect_page() as opened:
                link.click()
            opened.value.wait_for_url(f"{self.url}/landing.html")
        [row] = self.service.ask("GET", "/delivery?by=total")["delivery"]
        assert (row["campaign_id"], row["impressions"], row["clicks"]) == ("a", 1, 1)

    def until(self, expected):
        """The page's requests go on only while Playwright is being waited on."""
        wait_until(lambda: self.page.wait_for_timeout(20) or counts(self.service) == expected)


@pytest.fixture
def site(start, page, tmp_path):
    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    (tmp_path / "landing.html").write_text("<h1>Shop</h1>")
    (tmp_path / "ad.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        service = start(token="t", admin_token="admin", page_origins=(url,))
        banner = {"id": "box", "size": "300x250", "alt": "Skis", "link": f"{url}/landing.html"}
        html = '<a href="${CLICK_URL}" target="_blank">Skis</a>'
        service.image, service.html = banner | {"image": f"{url}/ad.svg"}, banner | {"html": html}
        service.put("a", cpm=5, creatives=[service.html])
        yield Site(tmp_path, url, service, page)
        server.shutdown()


def rival(cpm):
    return {"bidder": "rival", "params": {"cpm": cpm}}


def patiently(example):
    """A busy test machine may need longer than the tag waits."""
    return example.replace(".push({", ".push({ timeout: 20000,")


def test_the_tag_fills_a_page_and_collapses_the_rest(site, page):
    site.service.patch("a", creatives=[site.service.image], targeting={"section": "sport"})
    site.open(patiently(TAG))
    site.see_and_click(site.drawn_by_tag("side"))
    expect(page.locator("#top")).to_have_css("display", "none")
    assert page.context.storage_state() == {"cookies": [], "origins": []}


def test_an_ad_cannot_reach_the_page(site, page):
    probe = "<script>try { parent.document.title = 1 } catch { document.write('barred') }</script>"
    site.service.patch("a", creatives=[site.service.html | {"html": probe}])
    site.open(patiently(TAG))
    expect(site.drawn_by_tag("side").locator("body")).to_have_text("barred")


def test_a_failure_leaves_the_page_whole(site, page):
    page.route("**/openrtb", lambda route: route.abort())
    site.open(TAG)
    expect(page.locator("#side")).to_have_css("display", "none")
    expect(page.locator("h1")).to_be_visible()


@needs_prebid
def test_after_a_header_auction_the_best_bid_is_the_floor(site, page):
    site.open_with_prebid(patiently(AFTER_THE_AUCTION), dear=[rival(9)], cheap=[rival(2)])
    expect(site.drawn_by_prebid("dear").get_by_text("The rival")).to_be_visible()
    site.see_and_click(site.drawn_by_tag("cheap"))


@needs_prebid
def test_as_a_bidder_it_pays_only_for_the_auctions_that_it_wins(site, page):
    site.service.put("b", cpm=4, creatives=[site.service.html])
    own = {"bidder": "adalloc", "params": {}}
    draw = """pbjs.requestBids({ bidsBackHandler: () => pbjs.getHighestCpmBids().forEach((bid) => {
      const frame = document.createElement("iframe");
      document.getElementById(bid.adUnitCode).append(frame);
      pbjs.renderAd(frame.contentDocument, bid.adId);
    }) });"""
    site.open_with_prebid(AS_A_BIDDER + draw, cheap=[own, rival(2)], dear=[own, rival(9)])
    expect(site.drawn_by_prebid("dear").get_by_text("The rival")).to_be_visible()
    site.see_and_click(site.drawn_by_prebid("cheap"))
    assert (counts(site.service, "b"), float(site.service.read("b")["held"])) == ((0, 0, 0), 0.004)
