"""The same books however an ad is reported, and whatever is edited meanwhile."""

import asyncio

import pytest

from adalloc.store.backup import restore, take_backup, taking
from service.decision import notices
from service.decision.rounds import charge_each
from tests.support.ads import BANNER, counts, held
from tests.support.proxy import Proxy

OTHER = BANNER | {"id": "other", "link": "https://other.example/"}


def plain(service, **fields):
    return service.ask("POST", "/allocate", {"attributes": {}, **fields})


def report(service, query, *columns):
    rows = service.ask("GET", f"/delivery?{query}")["delivery"]
    return [[row[name] for name in columns] for row in rows]


def by_creative(service):
    return report(service, "by=creative", "creative_id", "impressions", "clicks")


def click(service, ad):
    return service.http.get(ad["click_url"]).headers.get("location")


def test_a_cpc_deal_without_a_hold_is_shown_at_once_and_its_click_is_billed(service):
    service.put("a", cpc=0.5, frequency_caps=["1/24h"], creatives=[BANNER])
    ad = plain(service, user_id="u")
    assert (counts(service), service.read("a")["held"]) == ((1, 0, 0), 0)
    service.move_clock(600)
    assert plain(service, user_id="u")["campaign_id"] is None
    assert click(service, ad) == click(service, ad) == BANNER["link"]
    assert (counts(service), by_creative(service)) == ((1, 1, 0.5), [["box", 1, 1]])


@pytest.mark.parametrize("rate", [{"cpm": 5}, {"cpc": 0.5}])
def test_an_answer_that_was_never_sent_counts_for_nothing(service, rate):
    service.advertiser("acme", "PUT")
    service.put("a", advertiser="acme", frequency_caps=["1/24h"], creatives=[BANNER], **rate)
    decider = service.worker.decider
    slot = decider.slots.open(service.worker.reader.scan(b'{"attributes": {}, "user_id": "u"}'))

    async def charge():
        await charge_each(decider.slots, [slot], asyncio.get_running_loop().time() + 20)

    service.run(charge())
    assert by_creative(service) == [["box", 1, 0]]
    slot.abandon()
    service.catch_up()
    assert (counts(service), by_creative(service)) == ((0, 0, 0), [])
    assert (service.advertiser("acme")["spent_today"], service.read("a")["spent_today"]) == (0, 0)
    assert plain(service, user_id="u")["campaign_id"] == "a"


def test_settled_ads_count_for_the_click_rate_and_their_creative(service):
    service.put("a", cpm=5, creatives=[BANNER])
    for place, ad in enumerate(service.batch([{"attributes": {}, "hold": True}] * 300)):
        service.end_hold(ad, "settle")
        if place < 3:
            click(service, ad)
    assert by_creative(service) == [["box", 300, 3]]
    assert float(service.put("new", cpc=0.5)["bid_cpm"]) == pytest.approx(5)


def test_plain_decisions_count_for_their_creatives(service):
    """Case 63. What was shown without one has a row too, so that the rows add up."""
    service.put("a", cpm=5)
    plain(service)
    service.patch("a", creatives=[BANNER, OTHER])
    shown = [plain(service, attributes={"size": "300x250"})["creative"]["id"] for _ in range(30)]
    expected = [[None, 1, 0], *([id, shown.count(id), 0] for id in ("box", "other"))]
    assert by_creative(service) == expected


def test_an_ad_that_is_billed_by_event_is_priced_by_its_settlement_alone(service):
    service.put("a", cpm=10, billing="event", creatives=[BANNER])
    ad = held(service)
    service.http.get(ad["impression_url"])
    assert counts(service) == (1, 0, 0)
    assert service.end_hold(ad, "settle", cost=2).json()["notice"] == "settled"
    assert service.end_hold(ad, "settle", cost=3).status_code == 409
    assert counts(service) == (1, 0, 2)


def test_a_cpc_ad_that_is_settled_at_its_own_cost_was_shown_and_not_clicked(service):
    service.put("a", cpc=0.5)
    ad = held(service)
    assert service.end_hold(ad, "settle", cost=ad["cost"]).json()["cost"] == 0
    assert counts(service) == (1, 0, 0)
    assert service.end_hold(ad, "settle", cost=0.5).json()["cost"] == 0.5
    assert counts(service) == (1, 1, 0.5)


@pytest.mark.parametrize(
    ("payer", "limit", "revenue"), [(None, 0, 4), ("acme", 9, 4), ("acme", 3, 3)]
)
def test_revenue_is_what_was_billed(service, payer, limit, revenue):
    service.advertiser("acme", "PUT", budget=limit)
    service.put("a", cpm=2000, budget=2, unit="impressions", advertiser=payer, creatives=[BANNER])
    ads = []
    for _ in range(3):
        ads.append(held(service))
        service.move_clock(301)
    for ad in ads:
        service.http.get(ad["impression_url"])
    assert service.read("a")["revenue"] == revenue
    assert service.advertiser("acme")["spent"] == (revenue if payer else 0)
    assert report(service, "by=total", "impressions", "spent", "revenue") == [[3, 2, revenue]]


def test_a_cost_that_is_paid_in_part_earns_that_part_of_its_value(service):
    service.put("a", budget=4)
    ad = service.allocate({"a": 6}, costs={"a": 4}, hold=True)
    service.move_clock(301)
    service.allocate({"a": 3})
    assert service.end_hold(ad, "settle").json()["unbilled"] == 3
    assert service.read("a")["revenue"] == 3 + 1.5


def test_a_click_and_its_cost_fall_into_one_period(service):
    """Case 64."""
    service.put("a", cpc=0.5, creatives=[BANNER])
    service.move_clock(to="2026-03-02T12:59:58Z")
    ad = held(service)
    service.move_clock(5)
    click(service, ad)
    assert report(service, "by=hour", "impressions", "clicks", "spent") == [[1, 0, 0], [0, 1, 0.5]]


@pytest.mark.parametrize("ask", [held, plain])
@pytest.mark.parametrize(
    "anew",
    [
        {"cpc": 5, "creatives": [BANNER | {"link": OTHER["link"]}]},
        {"cpm": 5},
        {"cpc": 5, "creatives": [OTHER], "advertiser": "rival"},
    ],
)
def test_an_ad_keeps_its_terms(service, ask, anew):
    """Case 57."""
    for name in ("acme", "rival"):
        service.advertiser(name, "PUT")
    service.put("a", cpc=0.125, creatives=[BANNER], advertiser="acme")
    ad = ask(service)
    service.send("DELETE", "/campaigns/a")
    service.put("a", **anew)
    assert click(service, ad) == BANNER["link"]
    assert (counts(service), by_creative(service)) == ((1, 1, 0.125), [["box", 1, 1]])
    assert [service.advertiser(name)["spent"] for name in ("acme", "rival")] == [0.125, 0]


def test_after_a_restore_a_click_leads_to_its_own_link(service):
    backup = service.run(take_backup(service.ledger))
    service.put("a", cpc=1, creatives=[BANNER])
    ad = held(service)
    service.run(restore(backup, service.store, service.clock, replace=True))
    service.catch_up()
    service.put("b", cpc=1, creatives=[OTHER | {"id": "box"}])
    assert (click(service, ad), counts(service, "b")) == (BANNER["link"], (0, 0, 0))


@pytest.mark.parametrize(
    ("unit", "anew", "spent"), [("money", "impressions", 1), ("impressions", "money", 0.25)]
)
def test_a_late_ad_is_billed_in_the_unit_that_the_budget_has_now(start, unit, anew, spent):
    service = start()
    service.put("a", cpm=250, budget=10, unit=unit)
    ad, deaf = held(service), start()
    service.move_clock(301)
    deaf.catch_up()
    service.patch("a", unit=anew)
    assert [service.end_hold(ad, "settle").json()["notice"] for _ in range(2)] == ["late", "repeat"]
    assert (service.read("a")["spent"], service.read("a")["revenue"]) == (spent, 0.25)
    assert plain(deaf)["cost"] == spent


def test_a_hold_goes_back_to_its_day_after_a_change_of_time_zone(service):
    service.put("a", daily_budget=4, pacing="asap")
    ad = service.allocate({"a": 4}, hold=True)
    service.patch("a", timezone="Pacific/Auckland")
    service.end_hold(ad, "cancel")
    assert [service.winner({"a": 4}) for _ in range(2)] == ["a", None]


@pytest.mark.parametrize("through", ["campaigns", "advertisers"])
def test_a_lengthened_cap_keeps_the_ads_that_the_old_one_counted(service, redis, through):
    """Case 65. Redis forgets by its own clock, so the test asks when it would."""
    service.advertiser("a", "PUT")
    service.put("a", advertiser="a")
    service.ask("PATCH", f"/{through}/a", {"frequency_caps": ["2/3s"]})
    users = [f"u{n}" for n in range(450)]
    service.batch([{"values": {"a": 1}, "user_id": user} for user in users * 2])
    service.move_clock(1)
    service.ask("PATCH", f"/{through}/a", {"frequency_caps": ["2/24h"]})
    while service.worker.mirror.updates[0].is_extending:
        service.catch_up()
    service.move_clock(4)
    keys = [service.ledger.home.keys.user(service.ledger.hash_user(user)) for user in users]
    assert all(86400 < redis.client.ttl(key) <= 90000 for key in keys)
    assert service.winner({"a": 1}, user_id="u0") is None


def test_delivery_belongs_to_the_advertiser_that_paid_for_it(service):
    for name in ("acme", "rival"):
        service.advertiser(name, "PUT")
    for advertiser, cost in [("acme", 1), ("rival", 2), (None, 4), ("acme", 8), ("rival", 0.5)]:
        service.put("a", advertiser=advertiser)
        service.allocate({"a": cost})
    service.move_clock(3600)
    service.allocate({"a": 16})
    for name, spent in [("acme", 9), ("rival", 18.5)]:
        assert report(service, f"by=total&advertiser={name}", "spent") == [[spent]]
        assert service.advertiser(name)["spent"] == spent
    assert report(service, "by=hour", "spent") == [[15.5], [16]]


def test_a_backup_under_traffic_has_the_clicks_that_it_has_billed(service, monkeypatch):
    service.put("a", cpc=1, creatives=[BANNER])
    service.put("event", billing="event", creatives=[BANNER])
    ads = [plain(service), *(held(service) for _ in range(3))]
    event = service.allocate({"event": 1}, hold=True)
    for ad in (*ads[1:3], event):
        service.http.get(ad["impression_url"])
    click(service, ads[1])
    scan = taking._scan_hash

    def go_on_serving():
        for ad in ads:
            click(service, ad)
        assert service.end_hold(event, "settle", cost=7).json()["notice"] == "settled"

    async def scan_while_serving(*arguments):
        await asyncio.to_thread(go_on_serving)
        async for page in scan(*arguments):
            yield page

    monkeypatch.setattr(taking, "_scan_hash", scan_while_serving)
    service.run(
        restore(service.run(take_backup(service.ledger)), service.store, service.clock, True)
    )
    service.catch_up()
    assert (counts(service), by_creative(service)[0]) == ((3, 1, 1), ["box", 3, 1])
    go_on_serving()
    assert (counts(service), by_creative(service)[0]) == ((4, 4, 4), ["box", 4, 4])
    assert counts(service, "event") == (1, 0, 7)


@pytest.fixture
def proxy(redis):
    with Proxy(redis.port) as proxy:
        yield proxy


@pytest.mark.parametrize("has_noticed", [True, False])
def test_notices_outlast_an_outage(start, proxy, has_noticed):
    service = start(proxy.url, deadline=0.5)
    service.put("a", cpc=0.5, creatives=[BANNER])
    shown, clicked = held(service), held(service)
    proxy.is_down = True
    if has_noticed:
        service.run(service.worker.mirror.refresh_all())
    assert click(service, clicked) == click(service, clicked) == BANNER["link"]
    assert service.http.get(shown["impression_url"]).status_code == 503
    proxy.is_down = False
    service.catch_up()
    assert counts(service) == (2, 1, 0.5)
    assert service.metric("adalloc_notices_dropped_total") == 0


def test_notices_that_are_lost_to_an_outage_are_counted(start, proxy, monkeypatch):
    monkeypatch.setattr(notices, "MAX_QUEUED", 3)
    service = start(proxy.url)
    service.put("a", cpc=0.5)
    old = held(service)
    service.move_clock(3000)
    ads = [old, *(held(service) for _ in range(4))]
    proxy.is_down = True
    service.run(service.worker.mirror.refresh_all())
    for ad in ads:
        click(service, ad)
    proxy.is_down = False
    service.move_clock(1000)
    assert counts(service) == (2, 2, 1)
    assert [service.metric(f"adalloc_notices_{n}_total") for n in ("queued", "dropped")] == [3, 3]


def test_an_event_earns_nothing_where_its_impression_was_not_billed(service):
    service.put("a", cpm=2000, budget=1, unit="impressions", billing="event", creatives=[BANNER])
    late = held(service)
    service.move_clock(301)
    plain(service)
    service.http.get(late["impression_url"])
    assert service.end_hold(late, "settle", value=7).json()["unbilled"] == 1
    assert service.read("a")["revenue"] == 2
