"""What is shown is so, and is said in the operator's words."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.ads import BANNER
from tests.support.dashboard import open_campaign

LONG = "Donaudampfschifffahrtsgesellschaftskapitänsmützenfrühjahrskampagne"
DATA = re.compile(r"/(status|campaigns|advertisers|delivery|forecasts|edits|losses|static/plotly)")


def traffic(service):
    for _ in range(3):
        service.batch([{"attributes": {"section": each}} for each in ["sport", "news"] * 30])
        service.move_clock(60)


def test_a_hung_service_is_noticed_in_an_open_campaign(service, page):
    service.put("a", cpm=1)
    service.price()
    open_campaign(page, service, "a")
    page.route("**/status", lambda route: None)
    expect(page.locator("#detail .outage")).to_contain_text("The service does not answer")


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("calendar", "#calendar li"),
        ("reports", "#report .total"),
        ("campaigns?campaign=a", "#delivery-chart .point"),
    ],
)
def test_each_screen_recovers_from_an_outage(service, page, job, address, shown):
    service.put("a", cpm=1)
    traffic(service)
    page.route(
        DATA,
        lambda route: (
            route.abort()
            if ".js" not in route.request.url or "plotly" in route.request.url
            else route.fallback()
        ),
    )
    page.goto(f"{service.url}/#{address}")
    expect(page.locator("#trouble")).to_contain_text("The service does not answer")
    page.unroute(DATA)
    expect(page.locator(shown).first).to_be_visible()
    expect(page.locator("#trouble")).to_be_hidden()


def test_names_filter_and_are_found_and_the_address_keeps_them(service, page):
    service.advertiser("on", "PUT", name="On Running")
    service.put("x1", name="Trail", advertiser="on", cpm=2)
    service.put("x2", name="Sponge", cpm=1, priority=1)
    page.goto(f"{service.url}/#advertisers")
    page.get_by_role("link", name="1 campaigns of On Running").click()
    names = page.locator("#campaigns td button")
    page.reload()
    expect(names).to_have_text(["Trail"])
    page.get_by_role("button", name="Only On Running").click()
    expect(names).to_have_count(2)
    page.fill("#search", "on running")
    names.click()
    page.reload()
    expect(page.locator("#detail-name")).to_contain_text("TrailOn Running")
    page.keyboard.press("Escape")
    expect(names).to_have_text(["Trail"])

    page.get_by_role("button", name="Explain a request").click()
    page.fill("#explain textarea", '{"values": {"Trail": 0.002, "x2": 0.001}}')
    page.get_by_role("button", name="Explain", exact=True).click()
    expect(page.locator("#verdict")).to_have_text("Winner: Sponge")
    expect(page.locator("#candidates")).to_contain_text("Traillost to a higher priority")


def test_a_report_has_an_address_and_its_download_is_of_the_screen(service, page):
    for id, value in ("x1", 1), ("x2", 20000.25):
        service.put(id, name=f"Café {id}")
        service.allocate({id: value})
    page.goto(f"{service.url}/#reports")
    expect(page.locator("#report .total")).to_contain_text("20,001.25")
    page.locator("#reports").get_by_label("Campaign", exact=True).fill("café x1")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download as CSV").click()
    [header, only] = download.value.path().read_text("utf-8").splitlines()
    assert (header[0], only.split(",")[:2]) == ("\ufeff", ["x1", "Café x1"])
    page.reload()
    expect(page.locator("#report td:first-child")).to_have_text(["Café x1"])
    expect(page.locator("#reports [name=campaign_id]")).to_have_value("Café x1")


def test_a_report_says_what_is_unfinished_nearly_met_or_ambiguous(service, page):
    for id in ("skis", "skis-2"):
        service.put(id, name="Skis", budget=10_000)
    service.allocate({"skis": 9997})
    page.clock.set_system_time(service.clock.now)  # it counts until the service has told its own
    page.goto(f"{service.url}/#reports?through=2026-03-31&timezone=UTC")
    expect(page.locator("#report")).to_contain_text("99.9%")
    expect(page.locator("#report-note")).to_contain_text("has not ended")
    page.locator("#reports").get_by_label("Campaign", exact=True).fill("Skis")
    page.get_by_role("button", name="Show the report").click()
    expect(page.locator("#report-trouble")).to_contain_text("Choose Skis (skis) or Skis (skis-2)")
    page.goto(f"{service.url}/#reports?through=2026-03-01&timezone=UTC")
    expect(page.locator("#report-note")).to_have_text(
        "From the start until 2026-03-02 00:00, in UTC. Nothing was delivered."
    )


def test_terms_keep_their_digits_and_days_and_creatives_follow_delivery(service, page):
    service.put("a", share=0.125, cpc=0.125, creatives=[BANNER], end="2026-03-30")
    service.patch("a", end="2026-03-31")
    open_campaign(page, service, "a")
    expect(page.locator("#detail")).to_contain_text("12.5% sponsorship")
    expect(page.locator("#detail-facts")).to_contain_text("0.125 CPC")
    expect(page.locator("#edits")).to_contain_text("Last day: 30 Mar 2026 → 31 Mar 2026")
    expect(page.locator("#creatives td").nth(1)).to_have_text("0")
    service.batch([{"attributes": {}}] * 8)
    expect(page.locator("#creatives td").nth(1)).to_have_text("1")


def test_a_scheduled_deals_chart_shows_its_flight(service, page):
    service.put("a", cpm=1, start="2026-04-01")
    open_campaign(page, service, "a")
    expect(page.locator("#flight-chart .xtick").first).to_contain_text("2026")


def test_a_slow_click_outlasts_a_refresh(service, page):
    service.put("a", cpm=1)
    page.goto(service.url)
    page.locator("#campaigns td button").hover()
    page.mouse.down()
    service.allocate({"a": 5})
    expect(page.locator("#revenue")).to_have_text("5.00")
    page.mouse.up()
    expect(page.locator("#detail")).to_be_visible()


def test_an_advertiser_is_deleted_once_it_has_no_campaign(service, page):
    service.advertiser("acme", "PUT", name="Acme")
    service.put("a", advertiser="acme")
    page.on("dialog", lambda question: question.accept())
    page.goto(f"{service.url}/#advertisers")
    page.get_by_role("button", name="Acme").click()
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#advertiser .problem")).to_contain_text("It still has campaigns")
    service.send("DELETE", "/campaigns/a")
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#advertisers")).to_contain_text("no advertisers yet")


def test_nothing_is_cut_off_on_a_narrow_phone(service, page, job):
    def assert_nothing_cut_off():
        boxes = (
            "html, dialog[open], .card, #detail-targeting, .scroll:has(#campaigns, #advertisers)"
        )
        too_wide = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).length"
        assert page.locator(boxes).evaluate_all(too_wide) == 0

    service.advertiser("x", "PUT", name=LONG, budget=10**9)
    goal = {"guaranteed": True, "budget": 10**9, "unit": "impressions", "end": "2026-03-09"}
    targeting = {"section": ["sport", LONG]}
    service.put(
        "a",
        name=LONG,
        advertiser="x",
        cpm=5,
        targeting=targeting,
        creatives=[BANNER | {"id": LONG}],
        **goal,
    )
    traffic(service)
    service.price()
    page.set_viewport_size({"width": 360, "height": 700})
    screens = {
        "advertisers": "#advertisers .spend",
        "reports": ".total",
        "calendar": "#calendar li",
    }
    for address, shown in (
        screens | {"campaigns": ".why", "campaigns?campaign=a": "#flight-chart svg"}
    ).items():
        page.goto(f"{service.url}/#{address}")
        expect(page.locator(shown).first).to_be_visible()
        assert_nothing_cut_off()
    page.get_by_role("button", name="Edit").click()
    expect(page.locator("#editor")).to_be_visible()
    assert_nothing_cut_off()

    page.goto(service.url)
    page.get_by_role("button", name="Inventory").click()
    page.get_by_label("For one audience").fill("section: sport")
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#stock td").nth(1)).to_have_text(re.compile(r"[1-9][\d,]+"))
    assert_nothing_cut_off()


def test_the_news_page_says_why_tokens_leave_it_empty(start, page):
    for options, is_said in ({}, False), ({"token": "decide", "admin_token": "admin"}, True):
        page.goto(f"{start(demo_page=True, **options).url}/news")
        expect(page.get_by_text("ADALLOC_PAGE_ORIGINS=http://127.0.0.1")).to_be_visible(
            visible=is_said
        )


def test_an_edited_deal_is_not_on_track_before_its_next_solve(service, page):
    service.put("a", cpm=1, budget=100, unit="impressions", end="2026-03-09")
    traffic(service)
    service.price()
    page.goto(service.url)
    expect(page.locator("#campaigns .state")).to_have_text("on track")
    service.move_clock(1)
    service.patch("a", budget=10**9)
    expect(page.locator("#campaigns .state")).to_have_text("no forecast yet")


def test_a_campaigns_creatives_add_up_to_it(service, page):
    service.put("a", cpm=1)
    service.allocate({"a": 0.001})
    service.patch("a", creatives=[BANNER])
    open_campaign(page, service, "a")
    expect(page.locator("#creatives tr").last).to_contain_text("Shown without a creative1")
