"""Clicks, macros, notices, ids and spellings, as the trade has them."""

import re
from collections import Counter
from urllib.parse import quote

import pytest

from tests.support.ads import BANNER, bidders, bids, counts, held, imp

LINK = "https://www.shop.example/sale"
TAG = {"id": "tag", "size": "300x250", "link": LINK}
TAG["html"] = '<a href="${CLICK_URL}https://ad.agency.example/x">Skis</a>'


@pytest.mark.parametrize(
    ("appended", "destination"),
    [
        ("https://shop.example/x?a=1&b=%20", "https://shop.example/x?a=1&b=%20"),
        ("https://ad.agency.example/x;y", "https://ad.agency.example/x;y"),
        ("http://Outlet.example:8080", "http://Outlet.example:8080"),
        ("https:/shop.example/merged", "https://shop.example/merged"),
        (quote("https://shop.example/x?a=1", safe=""), "https://shop.example/x?a=1"),
        ("?https://shop.example/x", "https://shop.example/x"),
        ("&_ga=1.2", LINK),
        ("?_ga=1.2", LINK),
        ("https://evil.example/shop.example", LINK),
        ("https://shop.example.evil.example/", LINK),
        ("https://evilshop.example/", LINK),
        ("https://sub.shop.example/", LINK),
        ("https://shop.example@evil.example/", LINK),
        ("https://evil.example%5C@shop.example/", LINK),
        ("https://evil.example%2F.shop.example/", LINK),
        ("https://shop.example%2F@evil.example/", LINK),
        ("//evil.example", LINK),
        ("javascript:alert(1)//shop.example", LINK),
        (quote("https://shop.example/\r\nSet-Cookie: a", safe=""), LINK),
    ],
)
def test_a_click_counts_whatever_is_appended_and_leads_only_to_a_named_host(
    service, appended, destination
):
    service.put("a", cpc=0.5, creatives=[TAG], domains=["outlet.example"])
    url = held(service, size="300x250")["click_url"]
    service.patch("a", creatives=[BANNER | {"link": "https://evil.example"}], domains=None)
    answer = service.http.get(url + appended)
    assert (answer.status_code, answer.headers["location"]) == (302, destination)
    assert counts(service) == (1, 1, 0.5)


def test_macros_are_filled_in_and_escaped_for_where_they_stand(service):
    html = (
        "${CLICK_URL} %%CLICK_URL_UNESC%% ${CLICK_URL_ENC} %%CLICK_URL_ESC%% ${CACHEBUSTER} "
        "%%CACHEBUSTER%% [timestamp] ${GDPR} ${GDPR_CONSENT_755} a[timestamp] ${OTHER} "
    )
    link, tracker = f"{LINK}?n=[TIMESTAMP]&c=${{CLICK_URL}}", "https://t.example/?a&c=${CLICK_URL}"
    service.put("a", cpm=5, creatives=[TAG | {"html": html, "link": link, "trackers": [tracker]}])
    asked = {"regs": {"gdpr": 1}, "user": {"consent": '"><script>'}}
    [first], [second] = bids(service, **asked), bids(service, **asked)
    click, *words = first["adm"].split()[:11]
    encoded, number = quote(click, safe=""), words[3]
    consent = ["1", "%22%3E%3Cscript%3E"]
    assert words == [click, encoded, encoded, *[number] * 3, *consent, "a[timestamp]", "${OTHER}"]
    assert number.isdigit()
    assert number not in second["adm"].split()
    assert f'src="https://t.example/?a&amp;c={encoded}"' in first["adm"]
    assert service.http.get(click).headers["location"] == f"{LINK}?n={number}&c="


def test_an_ad_server_gets_its_macros_filled_in_and_the_same_on_a_retry(service):
    service.put("a", cpm=5, creatives=[BANNER | {"trackers": ["https://t.example/[timestamp]"]}])
    request = {"attributes": {}, "impression_id": "once"}
    first, retry = (service.ask("POST", "/allocate", request)["creative"] for _ in range(2))
    assert first == retry
    assert re.fullmatch(r"https://t.example/\d+", *first["trackers"])
    service.put("a", cpm=5, creatives=[TAG])
    assert held(service)["creative"] == TAG
    six = {"creatives": [BANNER | {"trackers": ["https://t.example/"] * 6}]}
    assert "trackers" in service.send("PATCH", "/campaigns/a", six).json()["detail"]


def test_a_lost_bid_frees_its_budget_and_its_cap(service):
    limits = {"budget": 1, "unit": "impressions", "frequency_caps": ["1/24h"]}
    service.put("a", cpm=5, creatives=[BANNER], **limits)
    for _ in range(10):
        [bid] = bids(service, user={"id": "u"})
        assert service.http.get(bid["lurl"]).status_code == 200
    [bid] = bids(service, user={"id": "u"})
    assert service.http.get(bid["burl"].replace("/impression/", "/loss/")).status_code == 404
    for notice in ("burl", "lurl"):
        service.http.get(bid[notice])
    assert counts(service) == (1, 0, 1)


def test_an_apps_ad_is_billed_by_the_exchange_for_a_person(service):
    service.put("a", cpm=5, creatives=[BANNER])
    [bid] = bids(service, app={"bundle": "a.b"}, device={"ua": "okhttp/4.9.0"})
    assert bid["burl"] not in bid["adm"]
    server = {"User-Agent": "Go-http-client/2.0", "Content-Type": "text/plain"}
    service.http.post(bid["burl"], headers=server | {"X-Device-User-Agent": "Googlebot/2.1"})
    assert counts(service) == (0, 0, 0)
    assert service.http.post(bid["burl"], headers=server, content="won").status_code == 200
    assert counts(service) == (1, 0, 0.005)


def test_blocks_of_another_taxonomy_do_not_leak(service):
    for id, labels in {"old": ["IAB7"], "both": ["IAB7", "223"], "none": []}.items():
        service.put(id, cpm=5, creatives=[BANNER], categories=labels, advertiser=None)
    service.patch("old", categories=["IAB8"])
    slots = [imp(id) for id in "123"]
    assert set(bidders(service, *slots, cattax=2, bcat=["1"])) == {"both", "none"}
    assert set(bidders(service, *slots, cattax=2, bcat=["223"])) == {"none"}
    answered = {each["cid"]: each for each in bids(service, *slots, cattax=2)}
    assert (answered["old"]["cat"], answered["old"]["cattax"]) == (["IAB8"], 1)
    assert [answered[id]["crid"] for id in ("old", "both")] == ["box", "both/box"]


def test_equal_deals_share(service):
    for id in "ab":
        service.put(id, cpm=5, deal_id=id, creatives=[BANNER])
    offered = imp(pmp={"private_auction": 1, "deals": [{"id": "a"}, {"id": "b"}]})
    won = Counter(id for _ in range(200) for id in bidders(service, offered))
    assert (won["a"], won["b"]) == pytest.approx((100, 100), abs=30)


def eids(*ids):
    return [{"source": source, "uids": [{"id": id}]} for source, id in ids]


@pytest.mark.parametrize(
    ("users", "ads"),
    [
        ([{"id": "p1"}, {"id": "p1", "buyeruid": "b1"}], 1),
        ([{"eids": eids(("a.org", "1"))}, {"ext": {"eids": eids(("a.org", "1"))}}], 1),
        ([{"eids": eids(("pubcid.org", "p"))}, {"eids": eids(("a", "1"), ("pubcid.org", "p"))}], 1),
        ([{"id": "0", "buyeruid": "b1"}, {"id": "0", "buyeruid": "b2"}], 2),
        ([{"id": "0"}, {"id": -1}, {"eids": eids(("a.org", "0"))}], 0),
    ],
)
def test_a_user_is_known_wherever_the_id_stands(service, users, ads):
    service.put("a", cpm=5, creatives=[BANNER], frequency_caps=["1/24h"])
    assert sum(len(bids(service, user=user)) for user in users) == ads


@pytest.mark.parametrize(
    ("name", "rule", "stated", "request_"),
    [
        (
            "domain",
            "www.example.com",
            "https://Example.com:443/",
            {"site": {"domain": "example.com"}},
        ),
        ("domain", "www.küche.*", "xn--kche-0ra.de", {"site": {"page": "http://xn--kche-0ra.de"}}),
        ("language", "pt-BR", "pt_br", {"device": {"language": "pt-BR"}}),
        ("language", "en_US", "en-US", {"device": {"language": "en", "langb": "en-US"}}),
        ("domain", "https://a.example/*", "a.example", {"site": {"domain": "a.example"}}),
        ("language", "de", "de-AT,en;q=0.9", {"device": {"language": "de_AT"}}),
        (
            "path",
            "/küche/*",
            "/k%C3%BCche/x?y",
            {"site": {"page": "http://a.example/k%C3%BCche/x"}},
        ),
        ("path", "/a%20b", "/a b/", {"site": {"page": "http://a.example/a%20b/"}}),
        ("country", "USA", "us", {"site": {"ext": {"data": {"country": "US"}}}}),
        ("country", "UK", "GBR", {"device": {"geo": {"country": "GBR"}}}),
        ("slot", "top", "top", {"imp": [imp(ext={"gpid": "/1", "prebid": {"adunitcode": "top"}})]}),
    ],
)
def test_a_rule_and_a_request_agree_on_spelling(service, name, rule, stated, request_):
    service.put("wants", cpm=5, creatives=[BANNER], targeting={name: rule})
    service.put("shuns", cpm=9, creatives=[BANNER], targeting={name: {"not": rule}})
    assert bidders(service, **request_) == ["wants"]
    assert held(service, **{name: stated})["campaign_id"] == "wants"
    assert held(service, **{name: "fr"})["campaign_id"] == "shuns"


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"creatives": [TAG | {"html": "<img src=//a.example/?%%SITE%%>"}]}, "has %%SITE%%, which"),
        ({"creatives": [BANNER | {"image": "https://a.example/?r=[random]"}]}, "has [random]"),
        ({"creatives": [TAG | {"html": '<a href="${click_url}">'}]}, "has ${click_url}"),
        ({"cpc": 1, "creatives": [TAG | {"html": "<a href=//a.example>"}]}, "are not counted"),
        ({"cpc": 1, "creatives": [TAG | {"html": "<b>Skis</b>"}]}, "a click anywhere on it"),
        ({"creatives": [TAG | {"html": "%%CLICK_URL_ESC%%", "link": None}]}, "has no link"),
        ({"creatives": [BANNER | {"paused": True}]}, "Every creative is paused"),
        ({"targeting": {"domain": {"not": "*.example.com"}}}, "only at the end"),
        ({"targeting": {"domain": "example.com/shop"}}, "its whole domain"),
        ({"targeting": {"country": {"any": "US", "not": "USA"}}}, "can never hold"),
        ({"targeting": {"country": "Germany"}, "creatives": [BANNER]}, "a code such as DE"),
    ],
)
def test_what_will_hardly_do_what_was_meant_gets_a_warning(service, terms, words):
    rate = {} if "cpc" in terms else {"cpm": 1}
    [warning] = service.put("a", **rate, **terms)["warnings"]
    assert words in warning
    assert service.ask("GET", "/campaigns")["campaigns"][0]["warnings"] == [warning]
    script = TAG | {"html": "<script>`${width}` + a[random] + '${CLICK_URL}'</script>"}
    sound = {"country": "DEU", "path": "/a/*", "section": "*"}
    assert service.put("a", cpc=1, creatives=[BANNER, script], targeting=sound)["warnings"] == []
