"""A publisher's site on another origin than the service, in Chromium."""

import re
import sys
import threading
from pathlib import Path

import pytest
from playwright.sync_api import expect

from loadtest.benchmarks.rig.servers import wait_until
from tests.support.ads import counts
from tests.support.markets import ROOT

PREBID = Path(sys.prefix) / "prebid.js"
MANUAL = (ROOT / "docs/pages.md").read_text()
EXAMPLES = re.findall(r"```(?:html|js)\n(.*?)```", MANUAL, re.S)
SCRIPT = '<script src="https://ads.example.com/tag.js"></script>'

# A bidder that needs no network. Its bid is in the unit's parameters.
RIVAL = """
pbjs.registerBidAdapter(null, "rival", {
  code: "rival",
  isBidRequestValid: () => true,
  buildRequests: (bids) => ({ method: "GET", url: "landing.html", bids }),
  interpretResponse: (_, { bids }) => bids.map(({ bidId, params }) => ({
    requestId: bidId, cpm: params.cpm, width: 300, height: 250, ad: "<p>The rival</p>",
    creativeId: "r", currency: params.currency ?? "USD", netRevenue: true, ttl: 60 })),
});
"""

needs_prebid = pytest.mark.skipif(not PREBID.exists(), reason="`make .venv/prebid.js` installs it")
expect.set_options(timeout=30_000)


class Site:
    def __init__(self, folder, url, service, page):
        self.folder, self.url, self.service, self.page = folder, url, service, page
        self.landing, self.console, self.asked_for = f"{url}/landing.html", [], []
        self.may_answer = threading.Event()
        self.may_answer.set()
        page.on("console", lambda message: self.console.append(message.text))

    def open(self, body):
        head = '<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">'
        html = f"{head}<h1>News</h1>{body}"
        (self.folder / "index.html").write_text(
            html.replace("https://ads.example.com", self.service.url)
        )
        self.page.goto(f"{self.url}/index.html")

    def open_with_prebid(self, script, **bids):
        if not (self.folder / "prebid.js").exists():
            (self.folder / "prebid.js").symlink_to(PREBID)
        slots = "".join(f'<div id="{id}" data-adalloc="300x250"></div>' for id in bids)
        banner = {"banner": {"sizes": [[300, 250]]}}
        units = [{"code": id, "mediaTypes": banner, "bids": own} for id, own in bids.items()]
        self.open(
            f'{slots}<script src="prebid.js"></script><script src="{self.service.url}/tag.js">'
            f"</script><script>pbjs.que.push(() => {{ pbjs.setConfig({{bidderTimeout: 20000}});"
            f"{RIVAL} pbjs.addAdUnits({units}); {script} }})</script>"
        )

    def open_with_tag(self, body, **options):
        self.open(body + SCRIPT)
        self.push(**options)

    def push(self, **options):
        """A busy test machine may need longer than the tag waits."""
        self.page.evaluate("it => adalloc.push(it)", {"timeout": 20_000} | options)

    def book(self, id, html=None, size="300x250", **terms):
        creative = {"id": id, "size": size, "html": html or f"<p>{id}</p>"}
        self.service.put(id, **{"cpm": 5, "creatives": [creative | {"link": self.landing}]} | terms)

    def shows(self, slot, text):
        expect(self.drawn_by_tag(slot).get_by_text(text, exact=True)).to_be_visible()

    def follow(self, link):
        """Where a click on it ends."""
        with self.page.context.expect_page() as opened:
            link.click()
        opened.value.wait_for_url(re.compile(r"landing"))
        return opened.value.url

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

    def until(self, expected, id="a"):
        self.wait_for(lambda: counts(self.service, id) == expected)

    def warns(self, words):
        self.wait_for(lambda: any(words in line for line in self.console))

    def wait_for(self, condition):
        """The page's requests go on only while Playwright is being waited on."""
        wait_until(lambda: self.page.wait_for_timeout(20) or condition(), seconds=30)


def slot(id, sizes="300x250", more=""):
    return f'<div id="{id}" data-adalloc="{sizes}" {more}></div>'


def rival(cpm, **more):
    return {"bidder": "rival", "params": {"cpm": cpm, **more}}
