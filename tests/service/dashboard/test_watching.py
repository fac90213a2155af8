"""Alarms, a campaign's page, advertisers and reports, in a real browser."""

import csv

from playwright.sync_api import expect

from service.tokens import Token

MARKUP = "=<img src=x onerror=alert(1)>"


def test_only_what_needs_an_operator_is_coloured_and_first(service, page):
    service.put("a-ahead", budget=10, end="2026-03-03")
    service.put("z-silent")
    service.allocate({"a-ahead": 1})
    for _ in range(12):
        service.batch([{"values": {"a-ahead": 1}}] * 20)
        service.move_clock(60)
    service.price()
    assert service.read("a-ahead")["state"] == "ahead"
    page.goto(service.url)
    expect(page.locator("#campaigns .state")).to_have_text(["not serving", "on track"])
    expect(page.locator("#campaigns .trouble")).to_have_count(1)
    expect(page.locator("#campaigns .why")).to_contain_text("Give it a CPM or a CPC")
    expect(page.locator("#trouble")).to_be_hidden()
    expect(page.locator("main .tiles")).not_to_contain_text("\N{EN DASH}")
    service.move_clock(3600)
    expect(page.locator("#trouble")).to_contain_text("Start the pricing job")


def test_looking_at_a_campaign_asks_no_question_and_enter_pauses_nothing(service, page):
    service.put("a", budget=100, end="2026-03-03")
    service.batch([{"values": {"a": 0.01}}] * 60)
    service.move_clock(60)
    service.price()
    writes = []
    page.on("request", lambda request: request.method != "GET" and writes.append(request.url))
    page.goto(service.url)
    name = page.locator("#campaigns td button")
    name.press("Enter")
    page.keyboard.press("Enter")
    lines = page.locator("#flight-chart .legendtext")
    expect(lines).to_have_text(["plan", "delivered", "forecast"])
    page.keyboard.press("Escape")
    expect(name).to_be_focused()
    assert writes == []


def test_an_operator_makes_an_advertiser_and_downloads_its_report_on_a_phone(start, page):
    service = start(token="decide", admin_token="admin")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{service.url}/#advertisers")
    page.fill("#login input", "admin")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="New advertiser").click()
    page.keyboard.type("Acme Ltd")
    page.fill("#advertiser [name=budget]", "10")
    page.keyboard.press("Enter")
    expect(page.locator("#advertisers")).to_contain_text("Acme Ltd")
    service.put("busy", advertiser="acme-ltd", budget=4)
    service.put("idle", advertiser="acme-ltd", name=MARKUP)
    service.put("other")
    service.allocate({"busy": 2})
    expect(page.locator("#advertisers .spend")).to_have_text("2.0020%")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.get_by_role("link", name="Reports").click()
    page.get_by_role("combobox", name="Advertiser", exact=True).select_option("Acme Ltd")
    page.get_by_role("button", name="Show the report").click()
    expect(page.locator("#report td:first-child")).to_have_text([MARKUP, "busy"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    with page.expect_download() as download:
        page.get_by_role("button", name="Download as CSV").click()
    rows = csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines())
    assert [(row["name"], row["impressions"], row["share_of_goal"]) for row in rows] == [
        ("busy", "1", "0.5"),
        (f"'{MARKUP}", "0", ""),
    ]
    assert page.locator("img").count() == 0

    page.get_by_role("link", name="Advertisers").click()
    page.get_by_role("link", name="2 campaigns of Acme Ltd").click()
    expect(page.locator("#campaigns td button")).to_have_count(2)


def test_a_read_token_sees_all_edits_nothing_and_can_sign_out(start, page):
    service = start(tokens=(Token("sales", "read", "look"),), admin_token="admin")
    service.put("a", cpm=5)
    page.goto(service.url)
    page.fill("#login input", "look")
    page.keyboard.press("Enter")
    page.locator("#campaigns").get_by_role("button", name="a", exact=True).click()
    expect(page.locator("#edits")).to_contain_text("by admin_token")
    expect(page.locator("[data-edits]:visible")).to_have_count(0)
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Sign out sales").click()
    expect(page.locator("#login")).to_be_visible()
