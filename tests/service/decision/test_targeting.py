"""Requests that bring attributes in place of bids."""

from decimal import Decimal

import pytest

from adalloc.store.pricing.history import read_hours
from adalloc.store.pricing.sample import read_sample

SPORT = {"section": "Sport/Ski", "country": "DE"}


def decide(service, attributes, path="/allocate", **fields):
    return service.ask("POST", path, {"attributes": attributes, **fields})


def traffic(service, count=100, seconds=60):
    """A fifth is for sport, and half of each section is from Germany."""
    sections = ["sport/ski", "news", "news", "news", "news"]
    requests = [
        {"attributes": {"section": sections[n % 5], "country": ["DE", "AT"][n % 2]}}
        for n in range(count)
    ]
    answers = service.batch(requests)
    service.move_clock(seconds)
    return [each["campaign_id"] for each in answers]


@pytest.fixture
def site(service):
    service.put("skis", cpm=5, targeting={"section": "sport/*", "country": ["DE", "AT"]})
    service.put("anything", cpm=2)
    service.put("posted", targeting={"country": "AT"})
    return service


@pytest.mark.parametrize(
    ("body", "winner", "value"),
    [
        ({"attributes": SPORT}, "skis", "0.005"),
        ({"attributes": {}}, "anything", "0.002"),
        ({"values": {"skis": 0.001, "posted": 0.0015}}, "posted", "0.0015"),
        ({"attributes": SPORT, "values": {"skis": 0.003}}, "skis", "0.003"),
        ({"attributes": SPORT, "values": {"skis": 0}}, "anything", "0.002"),
        ({"attributes": SPORT, "values": {"posted": 1}}, "skis", "0.005"),
        ({"attributes": {"country": "at"}, "values": {"posted": 1}}, "posted", "1"),
        ({"attributes": SPORT, "floor": 0.006}, None, "0"),
    ],
)
@pytest.mark.parametrize("hold", [False, None], ids=["the quick way", "the ordinary route"])
def test_which_bids_a_request_has(site, body, winner, value, hold):
    answer = site.ask("POST", "/allocate", body | {"hold": hold})
    assert (answer["campaign_id"], answer["value"]) == (winner, Decimal(value))


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        ({}, "values: field required, unless there are attributes"),
        ({"attributes": {"geo": {"country": "DE"}}}, "attributes.geo: must be a text"),
        ({"attributes": {" ": 1}}, "a name must have 1 to 200 characters"),
        ({"attributes": {"a": Decimal("1e999")}}, "attributes.a: is not a usable number"),
        ({"attributes": {"a": "x" * 10_001}}, "attributes.a: a value may have at most 10,000"),
        ({"attributes": {"a": [1] * 10_001}}, "at most 10,000 values"),
        ({"attributes": dict.fromkeys(map(str, range(501)))}, "at most 500"),
    ],
)
def test_a_refusal_names_the_attribute(site, body, detail):
    response = site.send("POST", "/allocate", body)
    assert response.status_code == 422
    assert detail in response.json()["detail"]


def test_a_retry_must_have_the_same_attributes(site):
    first = decide(site, {"tags": ["a", 18], "country": "DE"}, impression_id="x")
    same = {"Country": "de ", "tags": [18.0, "A"]}
    assert (
        decide(site, same, impression_id="x")
        == decide(site, same, impression_id="x", hold=None)
        == first
    )
    assert (
        site.send("POST", "/allocate", {"attributes": SPORT, "impression_id": "x"}).status_code
        == 409
    )
    assert site.read("anything")["impressions"] == 1


def test_house_campaigns_obey_their_targeting_also_without_the_store(service):
    service.put("german", house=True, targeting={"language": "de"})
    assert [decide(service, {"language": each})["reason"] for each in ("de", "fr")] == [
        "house",
        "no_candidates",
    ]
    assert service.winner({}) == "german"
    service.worker.mirror.problems[0] = "down"
    assert [decide(service, {"language": each})["campaign_id"] for each in ("de", "fr")] == [
        "german",
        None,
    ]


def test_a_deleted_campaign_no_longer_bids(site):
    site.send("DELETE", "/campaigns/skis")
    assert decide(site, SPORT)["campaign_id"] == "anything"
    assert site.metric("adalloc_unknown_campaigns_total") == 0


def test_a_page_has_each_campaign_once(site):
    page = site.batch([{"attributes": SPORT}] * 3, distinct=True)
    assert [each["campaign_id"] for each in page] == ["skis", "anything", None]


def test_explain_names_the_attribute(site):
    answer = decide(site, {"country": "DE"}, "/allocate/explain", values={"posted": 1, "nobody": 1})
    found = [
        (c["campaign_id"], c["reason"], c.get("attribute"), c["value"])
        for c in answer["candidates"]
    ]
    assert found == [
        ("posted", "not_targeted", "country", 1),
        ("nobody", "unknown_campaign", None, 1),
        ("anything", "won", None, Decimal("0.002")),
        ("skis", "not_targeted", "section", Decimal("0.005")),
    ]


def test_losses_go_by_the_present_targeting(site):
    traffic(site)
    assert site.ask("GET", "/losses?campaign_id=skis")["reasons"] == {"won": 20, "not_targeted": 80}
    site.patch("skis", targeting={"section": "news"}, cpm=1)
    assert site.ask("GET", "/losses?campaign_id=skis")["reasons"] == {
        "outscored": 80,
        "not_targeted": 20,
    }


def test_on_two_workers_a_new_deal_is_priced_at_the_next_solve_and_an_edit_binds(start):
    one, other = start(), start()
    one.put("rest", cpm=1)
    for _ in range(20):
        for worker in (one, other):
            traffic(worker, 50, 15)
    goal = {"unit": "impressions", "budget": 600, "end": "2026-03-02T13:10Z"}
    one.put("deal", cpm=5, targeting={"section": "sport/*"}, **goal)
    one.put("large", cpm=3, targeting={"section": "sport/*"}, **goal | {"budget": 9000})
    one.price()
    other.catch_up()
    assert float(other.read("deal")["base_price"]) == pytest.approx(0.002, rel=0.05)
    assert float(other.read("large")["expected_delivery"]) == pytest.approx(2400 - 600, rel=0.1)

    one.patch("large", targeting={"section": "news", "country": "AT"})
    other.catch_up()
    assert {n % 10 for n, id in enumerate(traffic(other, 50, 15)) if id == "large"} == {1, 3, 7, 9}
    other.price()
    assert float(other.read("large")["expected_delivery"]) == pytest.approx(4400, rel=0.15)


@pytest.mark.parametrize(
    ("targeting", "problem"),
    [
        (
            {"contry": "DE"},
            "contry: no sampled request has this attribute; did you mean 'country'?",
        ),
        (
            {"section": "sports/*"},
            "section: no sampled request has 'sports' or 'sports/'; did you mean 'sport/ski'?",
        ),
        (
            {"country": "Germany"},
            "country: no sampled request has 'germany'; common values are 'de', 'at'",
        ),
    ],
)
def test_a_campaign_that_matches_nothing_says_why(site, targeting, problem):
    traffic(site)
    site.put("slip", cpm=3, targeting=targeting, start="2026-04-01")
    site.price()
    assert [site.read("slip")[name] for name in ("state", "problem")] == [
        "matches nothing",
        problem,
    ]
    assert site.read("skis")["problem"] is None
    site.move_clock(1)
    assert site.patch("slip", targeting={"country": "DE"})["state"] == "scheduled"


def test_a_private_attribute_is_matched_and_never_kept(start):
    service = start(private_attributes=("health",))
    service.put("rest", cpm=1)
    goal = {"unit": "impressions", "budget": 9000, "end": "2026-03-02T13:10Z"}
    service.put("inhaler", cpm=5, targeting={"health": "asthma"}, **goal)
    for _ in range(20):
        answers = service.batch([{"attributes": {"Health": "asthma" * (n < 5)}} for n in range(50)])
        service.move_clock(30)
    assert [each["campaign_id"] for each in answers] == ["inhaler"] * 5 + ["rest"] * 45
    service.price()
    assert float(service.read("inhaler")["expected_delivery"]) == pytest.approx(700, rel=0.1)

    async def kept():
        chunks = [chunk async for chunk in read_sample(service.ledger)]
        chunks += [chunk async for _, chunk in read_hours(service.ledger)]
        return {text for chunk in chunks for text in chunk.impressions.texts}

    [text] = service.run(kept())
    assert b"asthma" not in text
    assert service.send("GET", "/inventory?by=health").status_code == 422


def test_a_long_list_is_stored_once_however_often_it_is_edited(service, redis):
    postcodes = [f"{n:05}" for n in range(20_000)]
    service.put("local", cpm=3)
    for edit in range(3):
        service.patch("local", targeting={"zip": postcodes[edit:]})
    assert [decide(service, {"zip": each})["reason"] for each in ("00002", "00001")] == [
        "won",
        "no_candidates",
    ]
    assert redis.call("HSTRLEN", service.ledger.home.keys.catalog, 0) < 180_000
    assert service.ask("GET", "/edits")["edits"][0]["new"].startswith("zip: [00002, 00003")


def test_the_sample_is_smaller_than_for_the_same_bids_posted(start, redis):
    sizes, values = [], {f"c{n}": 0.002 for n in range(30)}
    for prefix, body in {"rated": {"attributes": SPORT}, "posted": {"values": values}}.items():
        service = start(store={"prefix": prefix})
        for id in values:
            service.put(id, cpm=2)
        service.batch([body] * 200)
        service.move_clock(1)
        sizes.append(redis.call("MEMORY", "USAGE", service.ledger.home.keys.sample, "SAMPLES", 0))
    assert sizes[0] < sizes[1] / 3
