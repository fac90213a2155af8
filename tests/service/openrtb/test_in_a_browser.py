"""A page of another origin in Chromium: with the tag, and with the real Prebid.js."""

from playwright.sync_api import expect

from tests.support.ads import counts
from tests.support.site import EXAMPLES, needs_prebid, rival

TAG, *_, AFTER_THE_AUCTION, AS_A_BIDDER = EXAMPLES
DRAW = """pbjs.requestBids({ bidsBackHandler: () => pbjs.getHighestCpmBids().forEach((bid) => {
  const frame = document.createElement("iframe");
  document.getElementById(bid.adUnitCode).append(frame);
  pbjs.renderAd(frame.contentDocument, bid.adId);
}) });"""
OWN = {"bidder": "adalloc", "params": {}}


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
    site.open_with_prebid(AS_A_BIDDER + DRAW, cheap=[OWN, rival(2)], dear=[OWN, rival(9)])
    expect(site.drawn_by_prebid("dear").get_by_text("The rival")).to_be_visible()
    site.see_and_click(site.drawn_by_prebid("cheap"))
    assert (counts(site.service, "b"), float(site.service.read("b")["held"])) == ((0, 0, 0), 0.004)


@needs_prebid
def test_a_capped_campaign_that_targets_a_slot_bids_in_either_set_up(site, page):
    site.service.patch("a", frequency_caps=["1/24h"], targeting={"slot": "side"})
    with_user = patiently(AFTER_THE_AUCTION).replace(".push({", '.push({ userId: "u",')
    site.open_with_prebid(with_user, top=[rival(1)], side=[rival(1)])
    site.shows("side", "Skis")
    site.until((1, 0, 0.005))
    eids = [{"source": "pubcid.org", "uids": [{"id": "v", "atype": 1}]}]
    user = f"pbjs.setConfig({{ortb2: {{user: {{ext: {{eids: {eids}}}}}}}}});"
    site.open_with_prebid(user + AS_A_BIDDER + DRAW, top=[OWN], side=[OWN])
    expect(site.drawn_by_prebid("side").get_by_text("Skis")).to_be_visible()
    site.until((2, 0, 0.01))


@needs_prebid
def test_no_bid_is_no_error_to_prebid(site, page):
    site.service.patch("a", paused=True)
    done = 'pbjs.onEvent("bidderDone", () => console.log("done")); pbjs.setConfig({debug: true});'
    site.open_with_prebid(done + AS_A_BIDDER + DRAW, side=[OWN])
    site.wait_for(lambda: "done" in site.console)
    assert [line for line in site.console if "ERROR" in line] == []


@needs_prebid
def test_a_header_bid_in_another_currency_is_no_floor(site, page):
    site.open_with_prebid(patiently(AFTER_THE_AUCTION), side=[rival(300, currency="JPY")])
    site.shows("side", "Skis")
    site.warns("a header bid in JPY sets no floor")


@needs_prebid
def test_a_slot_whose_image_fails_goes_to_its_header_bid(site, page):
    site.service.patch("a", creatives=[site.service.image | {"image": f"{site.url}/none.png"}])
    site.open_with_prebid(patiently(AFTER_THE_AUCTION), side=[rival(1)])
    expect(site.drawn_by_prebid("side").get_by_text("The rival")).to_be_visible()
    assert counts(site.service) == (0, 0, 0)


@needs_prebid
def test_a_lazy_slot_waits_for_its_own_auction(site, page):
    site.service.patch("a", per_page="all")
    site.open_with_prebid(
        """window.ask = (code) => pbjs.requestBids({ adUnitCodes: [code], bidsBackHandler: () =>
             adalloc.push({ slots: [code], prebid: pbjs, timeout: 20000 }) });
           ask("upper");""",
        upper=[rival(1)],
        lower=[rival(9)],
    )
    site.until((1, 0, 0.005))
    page.evaluate("ask('lower')")
    expect(site.drawn_by_prebid("lower").get_by_text("The rival")).to_be_visible()
