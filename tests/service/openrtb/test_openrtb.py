"""Bid requests as exchanges and pages send them."""

import gzip
import json
from base64 import urlsafe_b64encode
from random import Random

import jsonschema_rs
import pytest

from adalloc.core.campaigns.attributes import unpack_attributes
from service.openrtb.auction import OF_A_SERVER, read_auction
from service.options import ServiceOptions
from tests.support.ads import BANNER, bidders, bids, counts, imp
from tests.support.command import refusal_of
from tests.support.markets import SHARED, needs_shared

CASES = SHARED.parent / "cases" / "openrtb"
PAGE = "https://www.news.example"


@pytest.fixture
def selling(service):
    service.put("a", cpm=5, creatives=[BANNER], categories=["IAB7-39", "health"])
    return service


def read(**fields):
    body = json.dumps({"id": 7, "imp": imp()} | fields).encode()
    return read_auction(body, ServiceOptions(), OF_A_SERVER)


def attributes_of(**fields):
    attributes = unpack_attributes(read(**fields).imps[0].attributes)
    return {name.decode(): b" ".join(values).decode() for name, values in attributes.items()}


def tc_string(purposes):
    return urlsafe_b64encode(bytes([8, *[0] * 18, purposes, *[0] * 10])).decode() + ".YAAAAAAAAAAA"


def test_a_bid_is_a_hold_that_its_notices_settle_once(selling):
    selling.put("no creative", cpm=9)
    [bid] = bids(selling, imp(bidfloor="4.5"))
    assert bid.items() >= {"impid": "1", "price": 5, "cid": "a", "crid": "box", "w": 300}.items()
    assert (bid["adomain"], bid["cat"]) == (["shop.example"], ["IAB7-39"])
    assert f'<img src="{bid["burl"]}"' in bid["adm"]
    assert counts(selling) == (0, 0, 0)
    assert [selling.http.get(bid["burl"]).status_code for _ in range(2)] == [200, 200]
    assert counts(selling) == (1, 0, 0.005)


def test_only_html_is_markup(service):
    service.put(
        "a", cpm=5, creatives=[BANNER | {"alt": '"><script>', "image": 'https://a.example/"x'}]
    )
    markup = bids(service)[0]["adm"]
    assert 'src="https://a.example/&quot;x" alt="&quot;&gt;&lt;script&gt;"' in markup


def test_the_slots_of_a_request_are_one_page(selling):
    selling.put("b", cpm=2, creatives=[BANNER])
    video, formats = (
        {"id": "v", "video": {}},
        {"format": [{"w": 1, "h": 1}, {"w": "300", "h": 250}]},
    )
    answered = bids(selling, video, imp("x"), {"id": 2, "banner": formats}, imp("z"))
    assert [(each["impid"], each["cid"]) for each in answered] == [("x", "a"), ("2", "b")]


@pytest.mark.parametrize(
    ("own", "fields"),
    [
        ({"bidfloor": 5.01}, {}),
        ({"bidfloor": 1, "bidfloorcur": "EUR"}, {}),
        ({"size": (728, 90)}, {}),
        ({"pmp": {"private_auction": 1, "deals": [{"id": "other"}]}}, {}),
        ({}, {"cur": "EUR"}),
        ({}, {"tmax": 1}),
        ({}, {"bcat": "IAB1, IAB7"}),
        ({}, {"bcat": ["iab7-39"]}),
        ({}, {"badv": ["https://www.shop.example/"]}),
        ({}, {"device": {"ua": "Mozilla/5.0 (compatible; bingbot/2.0)"}}),
    ],
)
def test_what_a_request_rules_out_gets_no_bid_and_no_hold(selling, own, fields):
    assert bidders(selling, imp(**own), **fields) == []
    assert selling.read("a")["held"] == 0
    assert bidders(selling, bcat=["IAB7-3"], badv=["op.example"], cur=["EUR", "usd"]) == ["a"]


def test_a_secure_slot_gets_only_what_loads_over_https(start):
    service = start()
    insecure = [
        BANNER | {"image": "http://cdn.example/a"},
        {"id": "h", "size": "300x250", "html": "<img src='http://a.example/'>"},
    ]
    service.put("a", cpm=5, creatives=insecure)
    assert (bidders(service, imp(secure=1)), bidders(service)) == ([], ["a"])
    service.patch("a", creatives=[*insecure, BANNER | {"id": "safe"}])
    assert {bids(service, imp(secure=1))[0]["crid"] for _ in range(10)} == {"safe"}
    assert bidders(start(public_url="http://ads.example"), imp(secure=1)) == []


def test_a_deal_is_bid_under_where_it_is_offered(selling):
    selling.put("deal", cpm=3, creatives=[BANNER], deal_id="D-1")

    def bid(floor, **pmp):
        deals = [{"id": "other"}, {"id": "D-1", "bidfloor": floor}]
        answered = bids(selling, imp(bidfloor=1, pmp={"deals": deals} | pmp))
        return [(each["cid"], each.get("dealid")) for each in answered]

    assert bid(3, private_auction=1) == [("deal", "D-1")]
    assert bid(4, private_auction=1) == []
    assert bid(2) == [("a", None)]
    selling.patch("a", paused=True)
    assert (bid(2), bid(4)) == ([("deal", "D-1")], [("deal", None)])


@pytest.mark.parametrize("test", [0, 1])
@pytest.mark.parametrize(
    ("rival", "floors", "expected"),
    [
        ({"cpm": 6}, (8, 2.5), [("deal", "d")]),
        ({"cpm": 9}, (8, 2.5), [("rival", None)]),
        ({"cpm": 2, "priority": 9}, (8, 2.5), [("deal", "d")]),
        ({"cpm": 6, "deal_id": "other"}, (8, 2.5), [("deal", "d")]),
        ({"cpm": 2}, (1, 4), [("deal", None)]),
        ({"cpm": 6}, (8, 4), []),
        ({"cpm": 1, "share": 1}, (8, 2.5), [("rival", None)]),
    ],
)
def test_each_bid_meets_its_own_floor(service, rival, floors, expected, test):
    service.put("deal", cpm=3, deal_id="d", creatives=[BANNER])
    service.put("rival", creatives=[BANNER], **rival)
    deals = [{"id": "d", "bidfloor": floors[1]}, {"id": "other", "bidfloor": 7}]
    answered = bids(service, imp(bidfloor=floors[0], pmp={"deals": deals}), test=test)
    assert [(each["cid"], each.get("dealid")) for each in answered] == expected
    holding = [name for name in ("deal", "rival") if service.read(name)["held"]]
    assert holding == ([] if test else [name for name, _ in expected])


def test_a_free_deal_holds_no_house_ad_that_the_open_floor_rules_out(service):
    service.put("deal", cpm=3, deal_id="d", creatives=[BANNER], paused=True)
    service.put("house", house=True, budget=5, unit="impressions", creatives=[BANNER])
    assert bids(service, imp(bidfloor=8, pmp={"deals": [{"id": "d"}]})) == []
    assert service.read("house")["held"] == 0


def test_a_test_and_an_absurd_floor_are_neither_billed_nor_sampled(selling):
    [bid] = bids(selling, test=1)
    selling.http.get(bid["burl"])
    assert bids(selling, imp(bidfloor=1e30)) == []
    selling.move_clock(1)
    assert (counts(selling), selling.read("a")["held"]) == ((0, 0, 0), 0)
    assert selling.price().outcome == "no_sample"


def test_no_bid_is_above_the_highest(start):
    service = start(max_bid_cpm=20)
    service.put("sponsor", share=1, cpm=5, creatives=[BANNER])
    assert bids(service, imp(bidfloor=19))[0]["price"] == 20
    service.http.get(bids(service)[0]["burl"])
    assert counts(service, "sponsor") == (1, 0, 0.005)


def test_the_attributes_of_a_request():
    site = {
        "page": "https://www.News.example/sport/ski?user=me#top",
        "cat": "IAB17",
        "keywords": "snow, Alps",
        "ext": {"data": {"section": "sport", "size": "1x1", "openrtb.secure": 1, "deep": {"a": 1}}},
    }
    device = {"geo": {"country": "DEU", "region": "BY", "city": "Ulm"}, "devicetype": "5"}
    assert attributes_of(
        site=site,
        device=device | {"ua": "Mozilla (iPad)", "language": "de-AT"},
        user={"ext": {"data": {"age": 30}}},
        imp=[imp(tagid="top", ext={"data": {"fold": [True]}})],
        unknown=[1],
    ) == {
        "domain": "news.example",
        "path": "/sport/ski",
        "category": "iab17",
        "keyword": "alps snow",
        "section": "sport",
        "age": "30",
        "fold": "true",
        "country": "de",
        "region": "by",
        "city": "ulm",
        "language": "de de-at",
        "device": "tablet",
        "os": "ios",
        "size": "300x250",
        "slot": "top",
        "openrtb.needs_creative": "true",
    }


@pytest.mark.parametrize(
    ("fields", "consent", "is_used"),
    [
        ({}, None, True),
        ({"regs": {"coppa": 0, "gdpr": 0, "us_privacy": "1YNN", "gpp_sid": [-1]}}, None, True),
        ({"regs": {"gdpr": 1}}, tc_string(0xF0), True),
        ({"regs": {"gdpr": 1}}, tc_string(0xD0), False),
        ({"regs": {"gdpr": 1}}, "yes", False),
        ({"regs": {"ext": {"gdpr": "1"}}}, None, False),
        ({}, tc_string(0), False),
        ({"regs": {"coppa": 1}}, None, False),
        ({"regs": {"ext": {"us_privacy": "1YYN"}}}, None, False),
        ({"regs": {"gpp_sid": [8]}}, None, False),
        ({"device": {"lmt": 1, "ifa": "x"}}, None, False),
        ({"device": {"dnt": "1"}}, None, False),
    ],
)
def test_a_user_is_used_only_where_nothing_forbids_it(fields, consent, is_used):
    user = {"id": "u", "keywords": "k", "ext": {"consent": consent, "data": {"age": 30}}}
    assert read(user=user, **fields).user_id == "u" * is_used
    assert len(attributes_of(user=user, **fields).keys() & {"age", "keyword"}) == 2 * is_used


@pytest.mark.parametrize(
    "body",
    [
        b'{"id": "1",}',
        b"[]",
        b'{"id": "1", "imp": []}',
        b'{"imp": [{"id": "1"}]}',
        b'{"id": "1", "imp": [{"id": "1"}, {"id": 1}]}',
        b'{"id": "1", "imp": [{"id": "1", "banner": {"w": 1, "h": 1}, "bidfloor": "nan"}]}',
        b'{"id": "\xff"}',
        b"\x1f\x8b broken",
        gzip.compress(b" " * 9 * 2**20),
        b"[" * 100_000,
    ],
    ids=range(10),
)
def test_a_malformed_request_gets_400(service, body):
    assert service.http.post("/openrtb", content=body).status_code == 400


@needs_shared
def test_captured_requests_get_answers_that_pass_the_schema(service):
    creatives = [BANNER, BANNER | {"id": "wide", "size": "728x90"}]
    service.put("a", cpm=5, creatives=creatives, deal_id="DX-1985-010A", categories=["IAB2"])
    schema = jsonschema_rs.validator_for(json.loads((CASES / "response.schema.json").read_text()))
    for path in CASES.glob("request-*.json"):
        for body in (path.read_bytes(), gzip.compress(path.read_bytes())):
            schema.validate(service.http.post("/openrtb", content=body).json())
    malformed = (CASES / "malformed.txt").read_bytes()
    assert service.http.post("/openrtb", content=malformed).status_code == 400


def test_a_failing_store_is_no_bid(start, new_server):
    with new_server() as server:
        service = start(server.url)
        service.put("house", house=True, creatives=[BANNER])
        assert bids(service)[0]["price"] == 0.001
    for more in ({}, {"test": 1}):
        assert bids(service, tmax=200, **more) == bids(service, imp(), imp("2"), tmax=200) == []


def test_a_page_may_ask_for_ads_within_limits_and_for_nothing_else(start):
    service = start(token="t", admin_token="admin", page_origins=(PAGE,), page_rate=1)
    service.put("a", cpm=5, creatives=[BANNER])
    del service.http.headers["Authorization"]

    def ask(path="/openrtb", origin=PAGE, visitor="198.51.100.1", **fields):
        headers = {"Origin": origin, "Content-Type": "text/plain", "X-Forwarded-For": visitor}
        body = json.dumps({"id": "1", "imp": [imp()]} | fields)
        return service.http.post(path, content=body, headers=headers)

    answer = ask()
    assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (200, PAGE)
    assert answer.headers["access-control-allow-credentials"] == "true"
    assert service.http.options("/openrtb", headers={"Origin": PAGE}).status_code == 204
    assert ask(origin="https://other.example").status_code == 401
    assert service.send("POST", "/openrtb", {}).status_code == 401
    for path in ("/allocate", "/campaigns", "/decisions/0-0/cancel"):
        assert service.http.post(path, headers={"Origin": PAGE}).status_code == 401
    assert ask(imp=[imp(str(n)) for n in range(21)]).status_code == 400
    assert ask(site={"ext": {"data": {str(n): "x" * 99 for n in range(50)}}}).status_code == 400
    assert [ask().status_code for _ in range(9)] == [200] * 7 + [429] * 2
    assert ask(visitor="198.51.100.2").status_code == 200
    service.move_clock(1)
    assert ask().status_code == 200


def test_pages_need_both_tokens(tmp_path):
    refusal = refusal_of("serve", page_origins=PAGE, token="t", data_dir=tmp_path)
    assert "page_origins: needs both" in refusal


def test_a_guarantee_is_met_by_a_bidder_that_loses_two_auctions_in_three(start):
    service, random = start(store={"hold_seconds": 1}), Random(0)
    goal = {"budget": 200, "unit": "impressions", "end": "2026-03-02T12:01"}
    service.put("a", guaranteed=True, cpm=5, creatives=[BANNER], **goal)
    for second in range(60):
        for _ in range(30):
            for bid in bids(service, imp(bidfloor=random.uniform(0, 8))):
                if random.random() < 1 / 3:
                    service.http.get(bid["burl"])
        service.move_clock(1)
        if second % 2:
            service.price()
    assert 194 <= service.read("a")["spent"] <= 200
