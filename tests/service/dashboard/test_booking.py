"""Booking and editing deals in a real browser."""

from decimal import Decimal

import pytest
from playwright.sync_api import expect

from tests.support.ads import BANNER
from tests.support.dashboard import edit, field, save

FLIGHT = {"start": "2026-03-03", "end": "2026-03-29", "timezone": "Europe/Berlin"}


def test_each_kind_of_deal_has_only_its_own_fields(service, page):
    kinds = {
        "Guarantee": ({"budget": "900", "cpm": "7"}, {"guaranteed": True, "unit": "impressions"}),
        "Sponsorship": ({"share": "7", "cpm": "20"}, {"share": Decimal("0.07"), "budget": None}),
        "CPM deal": ({"budget": "50", "cpm": "4"}, {"unit": "money", "guaranteed": False}),
        "CPC deal": ({"budget": "50", "cpc": "2"}, {"cpc": 2, "cpm": None, "unit": "money"}),
        "House ad": ({}, {"house": True, "cpm": None, "budget": None}),
    }
    page.goto(service.url)
    for kind, (terms, expected) in kinds.items():
        page.get_by_role("button", name="New campaign").click()
        field(page, "cpm").fill("99")  # typed for a guarantee, before the kind is changed
        page.get_by_role("radio", name=kind).check()
        money = {"budget", "cpm", "cpc", "share"}
        assert {name for name in money if field(page, name).is_visible()} == terms.keys()
        for name, text in ({"name": f"Café {kind}"} | terms | FLIGHT).items():
            field(page, name).fill(text)
        save(page)
        view = service.read(f"café-{kind.lower().replace(' ', '-')}")
        assert {name: view[name] for name in expected} == expected
        assert view["start"] == "2026-03-03T00:00:00+01:00"
        assert view["end"] == "2026-03-30T00:00:00+02:00"


def test_a_guarantee_is_booked_from_the_keyboard_beside_its_forecast(service, page, job):
    service.put("network", cpm=2)
    for _ in range(5):
        service.batch([{"attributes": {"section": "sport"}}] * 60)
        service.move_clock(60)
    page.goto(service.url)
    page.get_by_role("button", name="New campaign").press("Enter")
    for text in ("Skis", "9000000", "", "5"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    expect(page.locator("#check")).to_contain_text("Fill in the deal's terms")
    field(page, "end").fill("2026-03-04")
    expect(page.locator("#check-verdict")).to_contain_text("It would fall short by 9")
    field(page, "budget").fill("9000")
    expect(page.locator("#check-verdict")).to_have_text("It can be delivered in full.")
    field(page, "cpm").fill("1")
    expect(page.locator("#check-verdict")).to_have_text("It pays less than what it pushes out.")
    page.once("dialog", lambda question: question.dismiss())
    page.keyboard.press("Enter")
    assert service.send("GET", "/campaigns/skis").status_code == 404
    field(page, "targeting").fill("section: [sport/*, spotr], age: {min: 18}")
    field(page, "targeting").blur()
    expect(page.locator("#unseen")).to_contain_text("has section: spotr, or age. Is")
    expect(page.locator("#check-verdict")).to_contain_text("It matches nothing: age")
    page.once("dialog", lambda question: question.accept())
    field(page, "cpm").press("Enter")
    expect(page.locator("#saved")).to_have_text("Saved: Skis")
    assert (service.read("skis")["budget"], service.read("skis")["cpm"]) == (9000, 1)


def test_a_goal_of_impressions_never_turns_into_money(service, page):
    page.goto(service.url)
    page.get_by_role("button", name="New campaign").click()
    field(page, "budget").fill("900000")
    page.get_by_role("radio", name="CPM deal").check()
    expect(page.get_by_role("spinbutton", name="Budget, in impressions")).to_have_value("900000")
    page.get_by_role("radio", name="CPC deal").check()
    expect(page.get_by_role("spinbutton", name="Budget, in money")).to_have_value("")
    page.get_by_role("radio", name="Guarantee").check()
    expect(page.get_by_role("spinbutton", name="Goal, in impressions")).to_have_value("900000")


def test_a_name_that_is_taken_replaces_nothing(service, page):
    service.put("skis", budget=5)
    page.goto(service.url)
    page.get_by_role("button", name="New campaign").click()
    page.get_by_role("radio", name="House ad").check()
    field(page, "name").fill("Skis")
    page.keyboard.press("Enter")
    expect(field(page, "id")).to_be_focused()
    assert service.read("skis")["budget"] == 5


@pytest.mark.parametrize(
    "fields",
    [
        {"start": "2026-03-01T09:30:15", "end": "2026-10-25T02:30+01:00", "cpm": 0.000001},
        {"share": 0.333333333, "budget": 70, "unit": "impressions", "advertiser": "acme"},
        {"house": True, "daily_budget": 5, "unit": "impressions", "cpm": 3},
        {"guaranteed": True, "daily_budget": 5, "cpc": 1, "billing": "event"},
    ],
)
def test_an_edit_changes_only_what_was_touched(service, page, fields):
    service.advertiser("acme", "PUT")
    before = service.put("a", timezone="Europe/Berlin", **fields)
    edit(page, service, "a")
    field(page, "name").fill("Renamed")
    save(page)
    assert service.read("a") == before | {"name": "Renamed"}


def test_a_flight_keeps_its_days_when_its_time_zone_or_its_kind_changes(service, page):
    service.put("a", guaranteed=True, budget=10, penalty=1, cpm=2, **FLIGHT)
    edit(page, service, "a")
    expect(field(page, "end")).to_have_value("2026-03-29")
    field(page, "timezone").fill("Asia/Tokyo")
    page.get_by_role("radio", name="CPM deal").check()
    save(page)
    view = service.read("a")
    assert (view["end"], view["guaranteed"], view["penalty"]) == (
        "2026-03-30T00:00:00+09:00",
        False,
        None,
    )


def test_discarding_an_edit_and_deleting_both_ask_first(service, page):
    service.put("a", cpm=1)
    edit(page, service, "a")
    field(page, "name").fill("Renamed")
    page.keyboard.press("Escape")  # with no handler, the question is answered with no
    expect(field(page, "name")).to_be_visible()
    page.get_by_role("button", name="Cancel").click()
    expect(field(page, "name")).to_be_visible()
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Delete").click()
    assert service.read("a")["state"] == "running"
    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#empty")).to_be_visible()
    assert service.read("a")["state"] == "deleted"


def test_the_editor_keeps_trackers_and_shows_warnings(service, page):
    trackers = ["https://t.example/a,b", "https://t.example/?r=[random]"]
    service.put("a", cpm=5, creatives=[BANNER | {"trackers": trackers}])
    edit(page, service, "a")
    expect(page.locator("#editor-warnings")).to_contain_text("has [random]")
    page.get_by_label("Text in place of the image").fill("Skis")
    field(page, "per_page").fill("all")
    field(page, "targeting").fill('domain: "*.example.com"')
    save(page)
    expect(page.locator("#detail-warnings")).to_contain_text("only at the end")
    view = service.read("a")
    assert (view["per_page"], view["creatives"][0]["trackers"]) == ("all", trackers)
