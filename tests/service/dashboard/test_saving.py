"""What is saved is what was meant, and was checked."""

import pytest
from playwright.sync_api import expect

from tests.support.ads import BANNER
from tests.support.dashboard import book, edit, field, open_campaign, press_save, save

GOAL = {"name": "Skis", "cpm": "5", "end": "2026-03-09"}


@pytest.mark.parametrize(
    ("kind", "terms", "doubt"),
    [
        ("Guarantee", GOAL | {"budget": "50000000"}, "would fall short by 9"),
        ("Guarantee", GOAL | {"daily_budget": "20000000"}, "a day"),
        ("Guarantee", GOAL | {"budget": "9", "targeting": "section: [sport, trvel]"}, "trvel"),
        ("Sponsorship", GOAL | {"share": "80"}, "of its audience, and not 80%"),
    ],
)
def test_saving_at_once_waits_for_the_check(service, page, job, kind, terms, doubt):
    service.put("partner", cpm=2, share=0.8)
    for _ in range(5):
        service.batch([{"attributes": {"section": "sport"}}] * 60)
        service.move_clock(60)
    book(page, service, kind, **terms)
    with page.expect_event("dialog") as question:
        page.keyboard.press("Enter")
    assert doubt in question.value.message
    question.value.dismiss()
    assert service.send("GET", "/campaigns/skis").status_code == 404


def test_a_renewal_gets_a_fresh_id_and_a_fee(service, page):
    service.put("skis", budget=5)
    service.allocate({"skis": 5})
    service.send("DELETE", "/campaigns/skis")
    terms = {"budget": "900", "fee": "1200", "end": "2026-03-09", "reference": "PO 7"}
    book(page, service, "Guarantee", name="Skis", **terms)
    save(page)
    expect(page.locator("#saved-warnings")).to_contain_text("It has not been checked")
    view = service.read("skis-2")
    assert (view["spent"], view["fee"], view["reference"]) == (0, 1200, "PO 7")
    assert service.read("skis")["state"] == "deleted"


def test_slips_in_a_flight_or_a_weight_are_not_saved(service, page):
    service.put("a", cpm=1, creatives=[BANNER])
    edit(page, service, "a")
    page.get_by_text("More settings").click()
    for input, text, at_fault in [
        ("#start-time", "09:00", "start"),
        ("[name=end]", "2026-03-01", "end"),
    ]:
        page.fill(f"#editor {input}", text)
        press_save(page)
        expect(field(page, at_fault)).to_be_focused()
        page.fill(f"#editor {input}", "")
    page.get_by_label("Its weight").fill("0")
    press_save(page)
    expect(page.locator("#editor .problem")).to_have_text(
        "Creative 1, weight: must be greater than 0."
    )
    assert len(service.ask("GET", "/edits")["edits"]) == 1


def test_a_colleagues_edit_is_kept_or_asked_about(service, page):
    service.put("a", cpm=1, creatives=[BANNER])
    edit(page, service, "a")
    service.patch("a", cpm=2, creatives=[BANNER, BANNER | {"id": "theirs"}])
    page.get_by_label("Text in place of the image").fill("Mine")
    field(page, "cpm").fill("3")
    press_save(page)  # with no handler, the question is answered with no
    expect(page.locator("#editor .problem")).to_contain_text("Nothing was saved")
    field(page, "cpm").fill("1")
    save(page)
    view = service.read("a")
    assert [each["id"] for each in view["creatives"]] == [BANNER["id"], "theirs"]
    assert (view["cpm"], view["creatives"][0]["alt"]) == (2, "Mine")


def test_saving_again_after_a_lost_answer_books_once(service, page):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    book(page, service, "House ad", name="Own")
    page.route("**/campaigns/own", lose_the_answer, times=1)
    press_save(page)
    expect(page.locator("#editor .problem")).to_contain_text("Press Save again")
    assert service.read("own")["house"]
    save(page)
    assert [each["id"] for each in service.ask("GET", "/campaigns")["campaigns"]] == ["own"]


@pytest.fixture
def march(service):
    terms = {"guaranteed": True, "unit": "impressions", "budget": 900, "cpm": 5, "priority": 2}
    service.put("skis", name="Skis", **terms, end="2026-03-31", reference="7", creatives=[BANNER])
    service.allocate({"skis": 0.005})


def test_renew_books_the_same_terms_from_the_day_after(service, page, march):
    open_campaign(page, service, "Skis")
    page.get_by_role("button", name="Renew").click()
    expect(field(page, "start")).to_have_value("2026-04-01")
    field(page, "end").fill("2026-04-30")
    save(page)
    expect(page.locator("#detail-facts")).to_contain_text("30 Apr")
    old, new = service.read("skis"), service.read("skis-2")
    assert (old["spent"], old["reference"], new["spent"], new["reference"]) == (1, "7", 0, None)
    assert new["start"] == old["end"]
    for term in ("name", "guaranteed", "unit", "budget", "cpm", "priority", "creatives"):
        assert new[term] == old[term]


def test_a_renewed_sponsorship_does_not_run_for_ever(service, page):
    service.put("skis", name="Skis", share=0.5, cpm=25, end="2026-03-31")
    open_campaign(page, service, "Skis")
    page.get_by_role("button", name="Renew").click()
    expect(page.locator("#check")).to_contain_text("Next: Last day.")
    press_save(page)
    expect(field(page, "end")).to_be_focused()
    assert service.send("GET", "/campaigns/skis-2").status_code == 404


def test_new_dates_on_an_old_goal_are_asked_about(service, page, march):
    edit(page, service, "Skis")
    expect(page.locator("#budget-used")).to_have_text("It includes the 1 delivered so far.")
    field(page, "start").fill("2026-04-01")
    field(page, "end").fill("2026-04-30")
    with page.expect_event("dialog") as question:
        page.keyboard.press("Enter")
    assert "choose Renew" in question.value.message
    question.value.dismiss()


def test_an_advertiser_is_added_without_leaving_the_deal(service, page):
    book(page, service, "CPM deal", name="Skis", cpm="2")
    page.locator("#add-advertiser").click()
    page.locator("#advertiser [name=name]").fill("Acme Ltd")
    page.keyboard.press("Enter")
    expect(page.locator("#editor [name=advertiser] :checked")).to_have_text("Acme Ltd")
    save(page)
    assert service.read("skis")["advertiser"] == "acme-ltd"
