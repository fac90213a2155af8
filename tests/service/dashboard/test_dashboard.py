import re

from playwright.sync_api import expect

from tests.support.markets import campaign

MARKUP = "<img src=x onerror=alert(1)>"


def test_an_operator_creates_edits_pauses_and_explains(service, page):
    page.goto(service.url)
    expect(page.locator("#empty")).to_contain_text("No campaigns yet")

    page.get_by_role("button", name="New campaign").click()
    page.get_by_label("CPM deal").check()
    page.get_by_text("More settings").click()
    page.get_by_label("My ad server posts its bids").check()
    for field, text in {
        "id": "a/b",
        "name": MARKUP,
        "budget": "8000000000.000000001",
        "frequency_caps": "often",
    }.items():
        page.fill(f"#editor [name={field}]", text)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#editor .problem")).to_contain_text("Frequency caps: ")
    expect(page.locator("#editor [name=frequency_caps]")).to_be_focused()
    page.fill("#editor [name=frequency_caps]", "2/24h 1/30m")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#campaigns tbody")).to_contain_text(MARKUP)

    service.allocate({"a/b": 2.5}, user_id="u")
    service.move_clock(1)
    expect(page.locator("#revenue")).to_have_text("2.50")
    page.get_by_role("button", name=MARKUP).click()
    expect(page.locator("#losses")).to_contain_text("frequency capped")
    expect(page.locator("#delivery-chart .point")).to_have_count(1)
    page.get_by_role("button", name="Edit").click()
    page.get_by_text("More settings").click()
    page.fill("#editor [name=daily_budget]", ".5")
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#campaigns .state")).to_have_text("paused")
    expect(page.locator("#edits")).to_contain_text("Daily budget: none → 0.5through the dashboard")
    view = service.read("a/b")
    assert (str(view["budget"]), view["daily_budget"], view["paused"]) == (
        "8000000000.000000001",
        0.5,
        True,
    )

    page.keyboard.press("Escape")
    page.get_by_role("button", name="Explain a request").click()
    page.get_by_role("button", name="Explain", exact=True).click()
    expect(page.locator("#candidates")).to_contain_text("paused")
    assert page.locator("img").count() == 0


def test_seven_thousand_campaigns_are_searched_and_sorted(service, page):
    service.run(service.worker.editor.apply([campaign(f"c{n}", budget=n + 1) for n in range(7000)]))
    page.goto(service.url)
    names = page.locator("#campaigns td button")
    expect(names).to_have_count(100)
    for _ in range(2):
        page.get_by_role("button", name="Budget").click()
    expect(names.first).to_have_text("c6999")
    page.fill("#search", "c432")
    expect(names).to_have_count(11)


def test_an_operator_finds_trouble_and_checks_a_deal_before_saving_it(service, page, job):
    goal = {"unit": "impressions", "end": "2026-03-02T14:00"}
    service.put("a-calm", budget=600, **goal)
    service.put("z-sold", name=MARKUP, budget=9000, guaranteed=True, **goal)
    for _ in range(10):
        service.batch([{"values": {"a-calm": 0.004}}, {"values": {"z-sold": 0.008}}] * 25)
        service.move_clock(60)
    service.price()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(service.url)
    expect(page.locator("#campaigns .state").first).to_have_text("overbooked")
    expect(page.locator("#campaigns tbody tr").first).to_contain_text("2 Mar \N{EN DASH} 2 Mar")
    expect(page.locator("#campaigns tbody tr").first).to_contain_text("8.00")
    expect(page.locator("#campaigns .why").first).to_contain_text("cut its goal to")
    for view, ready in ("Calendar", "% booked"), ("Campaigns", "overbooked"):
        page.get_by_role("link", name=view).click()
        expect(page.locator("main:visible")).to_contain_text(ready)
        assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.get_by_role("button", name=MARKUP).click()
    expect(page.locator("#flight-chart .legendtext")).to_have_text(
        ["plan", "delivered", "forecast"]
    )
    page.keyboard.press("Escape")
    page.get_by_role("button", name="New campaign").click()
    page.get_by_label("Sponsorship").check()
    page.get_by_text("More settings").click()
    page.get_by_label("My ad server posts its bids").check()
    for field, text in {"name": "New", "share": "50", "schedule": "Mon; Tue 09:00-10:00"}.items():
        page.fill(f"#editor [name={field}]", text)
    page.fill("#like", "z-sold")
    page.fill("#like-cpm", "12")
    page.on("dialog", lambda question: question.accept())
    expect(page.locator("#losers")).to_contain_text(MARKUP)
    expect(page.locator("#check")).to_contain_text(re.compile(r"Break-even CPM(7\.9|8\.0)"))
    assert page.evaluate("editor.scrollWidth <= editor.clientWidth")
    assert service.send("GET", "/campaigns/new").status_code == 404
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#campaigns")).to_contain_text("50% sponsorship")
    assert service.read("new")["schedule"] == ["Mon", "Tue 09:00-10:00"]
    assert page.locator("img").count() == 0


def test_an_operator_looks_at_inventory_and_sells_an_audience(service, page, job):
    service.put("slip", cpm=2, targeting={"contry": "DE"})
    for _ in range(5):
        service.batch(
            [{"attributes": {"country": each}} for each in ["DE", "DE", "DE", MARKUP] * 25]
        )
        service.move_clock(60)
    service.price()
    page.goto(service.url)
    page.get_by_role("button", name="Inventory").click()
    page.locator("#inventory-names").get_by_role("button", name="country").click()
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#stock td:first-child")).to_have_text(["de", MARKUP])
    page.keyboard.press("Escape")

    expect(page.locator("#campaigns .state")).to_have_text("matches nothing")
    page.get_by_role("button", name="slip").click()
    expect(page.locator("#detail-alarm")).to_contain_text("did you mean 'country'?")
    page.get_by_role("button", name="Edit").click()
    expect(page.locator("#editor [name=targeting]")).to_have_value("contry: DE")
    page.fill("#editor [name=targeting]", "cou")
    for suggestion in ("country", MARKUP):
        page.locator("#suggestions").get_by_role("button", name=suggestion).click()
    expect(page.locator("#check")).to_contain_text("the history is thin")
    page.on("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#editor")).to_be_hidden()
    assert service.read("slip")["targeting"] == {"country": MARKUP}
    assert page.locator("img").count() == 0


def test_it_asks_for_the_admin_token(start, page):
    service = start(token="decide", admin_token="admin")
    service.put("secret")
    page.goto(service.url)
    page.fill("#login input", "decide")
    page.keyboard.press("Enter")
    expect(page.locator("#login .problem")).to_be_visible()
    page.fill("#login input", "admin")
    page.keyboard.press("Enter")
    expect(page.locator("#campaigns tbody")).to_contain_text("secret")


def test_an_operator_adds_a_creative_and_previews_it_in_a_frame(service, page):
    service.put("a", cpc=1)
    page.goto(service.url)
    page.locator("#campaigns").get_by_role("button", name="a", exact=True).click()
    page.get_by_role("button", name="Edit").click()
    page.get_by_role("button", name="Add a creative").click()
    html = "<p id=where></p><script>where.textContent = origin</script>"
    creative = {"id": MARKUP, "size": "300x250", "html": html}
    for field, text in creative.items():
        page.fill(f"#editor [data-field={field}]", text)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#creatives")).to_contain_text(MARKUP)
    assert service.read("a")["creatives"] == [creative]

    service.http.get(service.allocate({}, attributes={})["click_url"])
    page.evaluate("dispatchEvent(new Event('edited'))")
    expect(page.locator("#creatives")).to_contain_text("100.00%")
    page.locator("#creatives").get_by_role("button").click()
    expect(page.frame_locator("#preview iframe").locator("#where")).to_have_text("null")
