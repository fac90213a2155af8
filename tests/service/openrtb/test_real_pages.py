"""Pages as sites build them: responsive, long, and living on."""

import pytest
from playwright.sync_api import expect

from tests.support.ads import counts
from tests.support.site import EXAMPLES, SCRIPT, slot

_, RESPONSIVE, NEW_ROUTE, *_ = EXAMPLES


@pytest.mark.parametrize(
    "hidden",
    [
        '<div id="box" hidden>{}</div>',
        '<div id="box" style="visibility:hidden">{}</div>',
        '<div id="box" style="height:0;overflow:hidden">{}</div>',
        '<div id="box" style="position:absolute;left:-9999px">{}</div>',
        '<div id="box" style="width:200px">{}</div>',
        '<div id="box" style="position:fixed;bottom:0;transform:translateY(100%)">{}</div>',
        '<details id="box"><summary>More</summary>{}</details>',
    ],
)
def test_a_slot_is_billed_only_once_it_can_be_seen(site, page, hidden):
    site.book("b", cpm=4)
    site.open_with_tag(hidden.format(slot("later")) + slot("seen"))
    site.shows("seen", "Skis")
    site.until((1, 0, 0.005))
    assert (counts(site.service, "b"), site.service.read("b")["held"]) == ((0, 0, 0), 0)
    page.evaluate("box.hidden = false, box.style = '', box.open = true")
    site.shows("later", "b")
    site.until((1, 0, 0.004), "b")


@pytest.mark.parametrize(
    "layout",
    [
        '<div style="display:flex;justify-content:center">{}</div>',
        '<div style="float:right">{}</div>',
        '<div style="position:fixed;bottom:0">{}</div>',
        '<div style="overflow:hidden">{}</div>',
        "<style>[data-adalloc]:empty {{ display: none }}</style>{}",
        "<style>[data-adalloc] {{ display: inline }}</style>{}",
        '<div style="margin-top:5000px">{}</div>',
    ],
)
def test_a_slot_that_is_empty_or_far_down_is_not_hidden(site, layout):
    site.open_with_tag(layout.format(slot("side", "300 \N{MULTIPLICATION SIGN} 250, 1X1")))
    site.until((1, 0, 0.005))


def test_a_narrow_window_gets_the_banner_that_fits(site, page):
    site.book("wide", size="728x90", cpm=9)
    site.book("small", size="320x50", cpm=1)
    site.service.patch("a", targeting={"position": "rail", "section": "news"})
    page.set_viewport_size({"width": 360, "height": 640})
    site.open_with_tag(RESPONSIVE, attributes={"Position": "page", "section": "news"})
    site.shows("lead", "small")
    assert counts(site.service) == counts(site.service, "wide") == (0, 0, 0)
    page.set_viewport_size({"width": 1000, "height": 640})
    site.shows("rail", "Skis")


@pytest.mark.parametrize("form", ["image", "html"])
@pytest.mark.parametrize("file", ["none.png", "landing.html"])
def test_an_image_that_fails_is_not_billed_and_holds_nothing(site, page, form, file):
    source = f"{site.url}/{file}"
    markup = f'<a href="${{CLICK_URL}}"><img src="{source}" alt="Skis"></a>'
    creative = getattr(site.service, form) | {form: source if form == "image" else markup}
    site.service.patch("a", creatives=[creative | {"trackers": [f"{site.url}/seen"]}])
    site.open_with_tag(slot("side"))
    expect(page.locator("#side")).to_have_css("display", "none")
    site.warns("could not be drawn")
    site.wait_for(lambda: site.service.read("a")["held"] == 0)
    assert counts(site.service) == (0, 0, 0)
    assert "/seen" not in site.asked_for


def test_a_tag_whose_only_script_fails_is_not_billed(site):
    site.book("a", f'<script async src="{site.url}/none.js"></script>')
    site.open_with_tag(slot("side"))
    site.warns("could not be drawn")
    assert counts(site.service) == (0, 0, 0)


def test_a_slot_that_is_hidden_while_its_image_loads_is_billed_once_it_is_back(site, page):
    site.service.patch("a", creatives=[site.service.image])
    site.open(slot("side") + SCRIPT)
    site.may_answer.clear()
    site.push()
    expect(page.locator("iframe")).to_be_attached()
    page.evaluate("side.hidden = true")
    site.may_answer.set()
    site.wait_for(lambda: "/ad.svg" in site.asked_for)
    page.wait_for_timeout(500)
    assert counts(site.service) == (0, 0, 0)
    page.evaluate("side.hidden = false")
    site.until((1, 0, 0.005))


def test_a_page_that_bars_inline_scripts_is_billed_as_before(site):
    site.service.patch("a", creatives=[site.service.image])
    policy = f"script-src {site.service.url}; frame-src 'self'"
    meta = f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    page = f"<!doctype html>{meta}{slot('side')}<script src={site.service.url}/tag.js></script>"
    (site.folder / "strict.html").write_text(page)
    site.page.goto(f"{site.url}/strict.html")
    site.push()
    site.until((1, 0, 0.005))


def test_a_new_route_fills_the_named_slots_anew(site, page):
    site.service.patch("a", targeting={"section": "sport"})
    site.book("trips", targeting={"section": "travel"})
    site.book("wide", size="728x90", targeting={"section": "travel"}, per_page="all")
    site.open_with_tag(RESPONSIVE + slot("foot", "728x90"), attributes={"section": "sport"})
    site.shows("rail", "Skis")
    expect(page.locator("#lead")).to_be_hidden()
    page.evaluate(NEW_ROUTE.replace(".push({", ".push({ timeout: 20000,"))
    site.shows("rail", "trips")
    site.shows("lead", "wide")
    expect(page.locator("#foot")).to_be_hidden()


def test_a_long_page_is_filled_whole_and_keeps_to_per_page(site):
    site.service.patch("a", per_page=22)
    site.book("network", cpm=1, per_page="all")
    site.open_with_tag("".join(slot(f"s{n}") for n in range(25)))
    site.until((22, 0, 0.11))
    site.until((3, 0, 0.003), "network")


def test_a_later_slot_gets_no_repeat_and_no_rival(site):
    site.service.patch("a", categories=["skis"])
    site.book("rival", cpm=4, categories=["Skis"])
    site.book("other", cpm=1)
    site.open_with_tag(slot("upper") + slot("lower"), slots=["upper"])
    site.push(slots=["lower"])
    site.shows("lower", "other")
    site.push(slots=["upper"])
    site.until((2, 0, 0.01))


def test_a_takeover_has_a_pages_lazy_slots_too_or_none_of_it(site):
    site.service.patch("a", per_page="all")
    site.book("sponsor", share=0.5, per_page="all")
    pages = []
    for _ in range(6):
        site.open_with_tag(slot("upper") + slot("lower"), slots=["upper"])
        site.push(slots=["lower"])
        texts = [site.drawn_by_tag(id).locator("a").inner_text() for id in ("upper", "lower")]
        pages.append(" ".join(texts))
    assert set(pages) == {"sponsor sponsor", "Skis Skis"}


def test_the_script_may_be_included_twice(site, page):
    site.book("b", cpm=4)
    snippet = SCRIPT + "<script>(window.adalloc ||= []).push({ timeout: 20000 })</script>"
    site.open(slot("side") + snippet + snippet)
    site.until((1, 0, 0.005))
    page.evaluate("document.body.insertAdjacentHTML('beforeend', '" + slot("end") + "')")
    site.push()
    site.until((1, 0, 0.004), "b")
    assert counts(site.service) == (1, 0, 0.005)


def test_what_the_page_states_goes_before_what_its_browser_suggests(site):
    site.service.patch("a", targeting={"device": "tablet", "language": "de", "country": "USA"})
    site.book("b", cpm=9, targeting=[{"device": "desktop"}, {"language": "en"}])
    stated = {"Device": "tablet", "language": "de", "country": "us"}
    site.open_with_tag(slot("side"), attributes=stated)
    site.shows("side", "Skis")


def test_bad_input_is_a_line_in_the_console(site):
    body = slot("odd", "wide") + slot("side", more="data-adalloc-attributes='{'")
    site.open_with_tag(body, slots=["odd", "side", "none"])
    site.shows("side", "Skis")
    for words in ("must have a size", "must be a JSON object", "has the id none"):
        site.warns(words)
    site.push(slots=["side"], attributes={"long": ["x" * 99 + str(n) for n in range(50)]})
    site.warns("refused the request with 400: imp: its attributes may take at most")


def test_a_page_of_an_unlisted_origin_is_told_so(site, start):
    strict = start(token="t", admin_token="admin")
    site.open(slot("side") + f'<script src="{strict.url}/tag.js"></script>')
    site.push()
    site.warns(f"Is {site.url} in its page_origins?")
