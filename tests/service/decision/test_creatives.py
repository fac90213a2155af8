"""Creatives, and the notices of their impressions and clicks."""

from collections import Counter
from random import Random

import pytest

from adalloc.store.backup import restore, taking
from tests.support.ads import BANNER, counts, held
from tests.support.command import result_of
from tests.support.service import at_once

WIDE = {"id": "wide", "size": "728x90", "html": "<b>Sale</b>"}


def test_a_campaign_matches_only_where_a_creative_fits(service):
    service.put("a", cpm=5, creatives=[BANNER, WIDE | {"paused": True}], targeting={"Size": "*"})
    service.put("b", cpm=1)
    assert held(service, size=["1x1", "300X250"])["creative"] == BANNER | {"alt": ""}
    other = held(service, size="728x90")
    assert (other["campaign_id"], other.keys() & {"creative", "click_url"}) == ("b", set())
    explained = service.ask("POST", "/allocate/explain", {"attributes": {"size": "728x90"}})
    assert explained["candidates"][-1]["attribute"] == "size"


def test_creatives_take_turns_by_weight_and_a_retry_gets_the_same(service):
    service.put("a", cpm=5, creatives=[BANNER | {"weight": 3}, BANNER | {"id": "other"}])
    asked = [{"attributes": {}, "impression_id": str(n), "hold": True} for n in range(400)]
    answers = service.batch(asked)
    assert Counter(each["creative"]["id"] for each in answers)["box"] == pytest.approx(300, abs=30)
    service.move_clock(5)
    assert service.batch(asked) == answers


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"creatives": [BANNER | {"link": "javascript:alert(1)"}]}, "creative 1: link: must be"),
        ({"creatives": [BANNER | {"image": "https://a.example/\r\nx"}]}, "1: image: must be"),
        ({"creatives": [BANNER | {"link": None}]}, "link: is needed"),
        ({"creatives": [BANNER | {"html": "x"}]}, "either html or an image"),
        ({"creatives": [BANNER | {"size": "big"}]}, "size: must be a width"),
        ({"creatives": [BANNER, BANNER]}, "creative 2: id: 'box' is given twice"),
        ({"creatives": [BANNER | {"lnk": "x"}]}, "did you mean 'link'"),
        ({"cpc": 1, "cpm": 1}, "cpc: is not for"),
        ({"cpc": 1, "unit": "impressions"}, "cpc: needs a budget in money"),
        ({"domains": ["not a domain"]}, "domains.0: must be a domain"),
        ({"domains": ["a.example\tb.example"]}, "domains.0: must be a domain"),
    ],
)
def test_what_cannot_be_shown_or_billed_is_refused(service, fields, cause):
    refusal = service.send("PUT", "/campaigns/a", fields)
    assert refusal.status_code == 422
    assert cause in refusal.json()["detail"]


@pytest.mark.parametrize(("rate", "spent"), [({"cpm": 5}, 0.005), ({"cpc": 0.5}, 0.5)])
@pytest.mark.parametrize("events", [["impression", "click"], ["click", "impression"], ["click"]])
def test_notices_count_once_on_any_worker(start, rate, spent, events):
    workers = [start(), start()]
    workers[0].put("a", creatives=[BANNER], **rate)
    ad = held(workers[0])
    for event in events:
        path = ad[f"{event}_url"].removeprefix(workers[0].url)
        answers = at_once(6, lambda n, path=path: workers[n % 2].http.get(path))
        links = {each.headers.get("location") for each in answers}
        assert links == {BANNER["link"] if event == "click" else None}
    assert counts(workers[1]) == (1, 1, spent)
    assert (workers[0].read("a")["held"], float(workers[0].read("a")["revenue"])) == (0, spent)


def test_forged_early_and_automatic_notices_change_nothing(service):
    service.put("a", cpc=1, creatives=[BANNER])
    ad = held(service)
    click, signed = ad["click_url"].rsplit("/", 1)
    forged = [signed[:n] + "AB"[signed[n] == "A"] + signed[n + 1 :] for n in range(len(signed))]
    for text in [*forged, signed[:-2], "é", ad["impression_url"].rpartition("/")[2]]:
        assert service.http.get(f"{click}/{text}").status_code == 404
    for url in (ad["impression_url"], ad["click_url"]):
        service.http.head(url)
        service.http.get(url, headers={"Sec-Purpose": "prefetch;prerender"})
        service.http.get(url, headers={"User-Agent": "Mozilla/5.0 (compatible; Googlebot/2.1)"})
    assert counts(service) == (0, 0, 0)
    answer = service.http.get(f"{ad['click_url']}?link=https://other.example")
    assert (answer.headers["location"], counts(service)) == (BANNER["link"], (1, 1, 1))


def test_a_late_click_counts_until_it_expires_and_leads_on_for_good(service):
    service.put("a", cpc=1, creatives=[BANNER])
    late, expired = held(service), held(service)
    service.move_clock(3000)
    service.http.get(late["click_url"])
    service.move_clock(1000)
    assert service.http.get(expired["click_url"]).headers["location"] == BANNER["link"]
    assert counts(service) == (1, 1, 1)


def test_a_click_leads_on_while_the_store_is_down(start, new_server):
    with new_server() as server:
        service = start(server.url, deadline=0.5)
        service.put("a", cpc=1, creatives=[BANNER])
        ad = held(service)
    assert service.http.get(ad["click_url"]).headers["location"] == BANNER["link"]
    assert service.http.get(ad["impression_url"]).status_code == 503


@pytest.mark.parametrize("shards", [1, 3])
def test_clicks_never_pass_a_budget(start, shards):
    service = start(store={"shards": shards})
    service.advertiser("acme", "PUT", budget=1.2)
    service.put("a", cpc=0.5, budget=2, advertiser="acme")
    ads = [service.ask("POST", "/allocate", {"attributes": {}}) for _ in range(10)]
    assert counts(service) == (10, 0, 0)
    for ad in ads:
        assert service.http.get(ad["click_url"]).status_code == 204
    assert counts(service) == (10, 10, 1.2)
    assert float(service.read("a")["unbilled"]) == 3.8


def test_an_ad_server_may_settle_a_click_itself(service):
    service.put("a", cpc=0.5)
    shown, clicked = held(service), held(service)
    assert service.end_hold(shown, "settle").json()["cost"] == 0
    assert service.end_hold(clicked, "settle", cost=0.5).json()["cost"] == 0.5
    service.http.get(clicked["click_url"])
    assert counts(service) == (2, 1, 0.5)


def test_reports_and_backups_have_clicks_by_campaign_and_by_creative(service, start, redis):
    service.put("a", cpm=5, creatives=[BANNER, WIDE])
    for day in range(2):
        for n in range(4):
            ad = held(service, size=["300x250", "728x90"][n % 2])
            service.http.get(ad["click_url" if n == day == 0 else "impression_url"])
        service.move_clock(86400 * (day == 0))
    assert service.http.get("/delivery.csv?by=day").text.splitlines() == [
        "day,campaign_id,spent,impressions,revenue,clicks,click_rate",
        "2026-03-02,a,0.02,4,0.02,1,0.25",
        "2026-03-03,a,0.02,4,0.02,0,0",
    ]
    store = {"redis_url": redis.url, "key_prefix": service.store.prefix, "max_clock_skew": "off"}
    rows = result_of("report", "--by", "creative", **store)["delivery"]
    assert [[*row.values()] for row in rows] == [["a", "box", 4, 1, 0.25], ["a", "wide", 4, 0, 0]]

    backup = service.run(taking.take_backup(service.ledger))
    elsewhere = service.store.__class__(redis.url, prefix=f"{service.store.prefix}-restored")
    service.run(restore(backup, elsewhere, service.clock, replace=False))
    restored = start(store={"prefix": elsewhere.prefix})
    restored.http.get(ad["click_url"].removeprefix(service.url))
    rows = restored.ask("GET", "/delivery?by=creative")["delivery"]
    assert [(row["impressions"], row["clicks"]) for row in rows] == [(4, 1), (4, 1)]


def test_deals_at_one_cpc_are_ranked_by_their_clicks_and_both_are_paced(service):
    random, rates, steps = Random(0), {"dull": 0.04, "bright": 0.12}, 60
    for name in rates:
        service.put(name, cpc=1, budget=50, end="2026-03-02T13:00", creatives=[BANNER])
    for step in range(1, steps + 1):
        for n in range(50):
            asked = {
                "attributes": {},
                "hold": True,
                "impression_id": f"{step}-{n}",
            }  # seeds the noise
            ad = service.ask("POST", "/allocate", asked)
            if name := ad["campaign_id"]:
                event = "click" if random.random() < rates[name] else "impression"
                service.http.get(ad[f"{event}_url"])
        service.move_clock(60)
        if step % 2 and step < steps:
            service.price()
        spent = [float(service.read(name)["spent"]) / 50 for name in rates]
        assert spent == pytest.approx([step / steps] * 2, abs=0.15)
    dull, bright = (service.read(name) for name in rates)
    assert bright["bid_cpm"] > 2 * dull["bid_cpm"]
    assert min(spent) >= 0.9
