"""Seeded runs of decisions, notices, edits, outages and restores, on Redis and on a model."""

from collections import Counter
from random import Random
from secrets import token_hex

import pytest

from adalloc.core.rules.rule import Rule
from adalloc.store.backup import restore, take_backup
from adalloc.store.ledger.ledger import StoreOptions
from tests.support.ads import BANNER
from tests.support.plain_ledger import OFFSETS, PlainLedger
from tests.support.proxy import Proxy
from tests.support.service import Clock, Service, at

CAPS = {"x": ["3/600s"], "a": ["2/600s", "1/60s"], "c": ["1/86400s"]}
ADVERTISERS, CAMPAIGNS = "xy", "abcdef"
PARTY = {"budget": 40, "daily_budget": 20, "paused": False, "timezone": "UTC"}
CAMPAIGN = {"billing": "impression", "cpc": None, "unit": "money", "creatives": [BANNER]}
DEALS = {
    "a": {"advertiser": "x"},
    "b": {"advertiser": "x", "billing": "event"},
    "c": {"advertiser": None, "cpc": 4},
    "d": {"advertiser": "y", "cpc": 5},
    "e": {"advertiser": "y", "unit": "impressions", "budget": 3},
    "f": {"advertiser": None, "unit": "impressions", "budget": 1},
}
RETRY = 120
SHOWN = ("creative", "impression_url", "click_url")
# How often each step is taken.
STEPS = {
    "decide": 10,
    "retry": 1,
    "end_hold": 6,
    "notice": 4,
    "notice_during_an_outage": 1,
    "edit": 5,
    "sell_anew": 1,
    "delete": 0.3,
    "move_clock": 2,
    "back_up_and_restore": 0.3,
}


class LedgerAndModel:
    def __init__(self, proxy, seed):
        clock, store = Clock("2026-03-02T23:50:00+00:00"), StoreOptions(proxy.url, token_hex(4))
        self.proxy, self.service = proxy, Service(store, clock, rule=Rule.named("greedy"))
        self.model, self.requests, self.ads = PlainLedger(clock.now), [], []
        self.random, self.committed = Random(seed), Counter()
        self.allowed = Counter()  # a budget may be cut below what is committed
        for name in ADVERTISERS + CAMPAIGNS:
            self.model.parties[name], self.model.days[name] = {}, 0
            deal = CAMPAIGN | DEALS[name] if name in CAMPAIGNS else {}
            self.change(name, **PARTY | deal, frequency_caps=CAPS.get(name, []))

    def change(self, name, **changes):
        """This also creates a deleted campaign again."""
        fields = self.model.parties[name]
        fields.pop("deleted", None)
        fields |= changes
        self.allowed[name] = max(self.allowed[name], fields["budget"])
        kind = "advertisers" if name in ADVERTISERS else "campaigns"
        self.service.ask("PUT", f"/{kind}/{name}", fields)

    def one_of(self, *choices):
        return self.random.choice(choices)

    def recent_ad(self):
        return self.one_of(*self.ads[-6:], *self.ads[-1:] * 4)

    def step(self):
        [name] = self.random.choices([*STEPS], STEPS.values()) if self.ads else ["decide"]
        getattr(self, name)()

    def decide(self):
        values = {name: self.random.randint(1, 5) for name in self.random.sample(CAMPAIGNS, 3)}
        user, hold, id = (
            self.one_of(*"nopqrstuvw"),
            self.random.random() < 0.75,
            str(len(self.requests)),
        )
        body = {"values": values, "user_id": user, "hold": hold, "impression_id": id}
        answer, ad = self.service.allocate(**body), self.model.decide(values, user, hold)
        assert answer["campaign_id"] == (ad and ad.campaign)
        self.requests.append((self.model.now, body, answer, ad))
        self.ads += [(answer, ad)] if ad and (hold or ad.cpc) else []

    def retry(self):
        time, body, answer, ad = self.requests[-1]
        if self.model.now - time < RETRY:
            again = self.service.allocate(**body)
            if ad and ad.creative not in self.model.parties[ad.campaign]["creatives"]:
                again |= {name: answer[name] for name in SHOWN if name in again}
            assert again == answer

    def end_hold(self):
        answer, ad = self.recent_ad()
        room = max(min(map(self.model.room, ad.payers)), 0)
        others = self.random.randint(0, 8), room + self.random.randint(0, 8)
        cost = self.one_of(None, int(answer["cost"]), ad.cpc or 0, *others)
        if cost is None:
            assert self.service.end_hold(answer, "cancel").status_code == self.model.cancel(ad)
        else:
            status = self.service.end_hold(answer, "settle", cost=cost).status_code
            assert status == self.model.hear(ad, "settle", cost)

    def notice(self):
        (answer, ad), event = self.recent_ad(), self.one_of("impression", "click")
        for _ in range(self.one_of(1, 2)):
            link = self.service.http.get(answer[f"{event}_url"]).headers.get("location")
            assert link == (ad.creative["link"] if event == "click" else None)
        self.model.hear(ad, event)

    def notice_during_an_outage(self):
        self.proxy.is_down = True
        self.service.run(self.service.worker.mirror.refresh_all())
        self.notice()
        self.proxy.is_down = False
        self.service.catch_up()

    def edit(self):
        name = self.one_of(*CAMPAIGNS, *ADVERTISERS)
        more = self.random.randint(-1, 3) if name in "ef" else self.random.randint(-3, 40)
        change = self.one_of(
            *[{"budget": max(self.committed[name] + more, 0)}] * 2,
            {"daily_budget": self.random.randint(0, 80)},
            {"paused": self.random.random() < 0.2},
            {"timezone": self.one_of(*OFFSETS)},
        )
        self.change(name, **change)

    def sell_anew(self):
        name, advertiser = self.one_of(*CAMPAIGNS), self.one_of(*ADVERTISERS, None)
        cpc = self.one_of(None, None, 2, 7) if name not in "ef" else None
        creative = BANNER | {
            "id": self.one_of(*"pq"),
            "link": f"https://{advertiser}.example/{cpc}",
        }
        billing = self.one_of("impression", "impression", "event")
        self.change(name, advertiser=advertiser, billing=billing, cpc=cpc, creatives=[creative])

    def delete(self):
        name = self.one_of(*CAMPAIGNS)
        self.service.send("DELETE", f"/campaigns/{name}")
        self.model.parties[name]["deleted"] = True

    def move_clock(self):
        seconds = self.one_of(1, 59, 60, 240, 300, 300, 3600, 86400)
        self.model.move(seconds)
        self.service.move_clock(seconds)

    def back_up_and_restore(self):
        service = self.service
        backup = service.run(take_backup(service.ledger))
        service.run(restore(backup, service.store, service.clock, replace=True))
        service.catch_up()

    def they_agree_and_no_budget_is_passed(self):
        for kind in ("campaigns", "advertisers"):
            for view in self.service.ask("GET", f"/{kind}?include_deleted=true")[kind]:
                name = view["id"]
                postings, holds = self.model.postings_of(name), self.model.holds_of(name)
                assert view["spent"] == sum(each.paid_by(name) for each in postings)
                assert view["held"] == sum(ad.held_by(name) for ad in holds)
                for figure in view.keys() & {"impressions", "clicks", "revenue"}:
                    assert view[figure] == sum(getattr(each, figure) for each in postings)
                firm = sum(ad.held_by(name) for ad in holds if ad.billing == "impression")
                self.committed[name] = view["spent"] + firm
                assert self.committed[name] <= self.allowed[name]
                self.allowed[name] = max(view["budget"], self.committed[name])

    def the_reports_agree(self):
        for advertiser in (None, *ADVERTISERS):
            postings = self.model.postings_of(advertiser) if advertiser else self.model.postings
            for by in ("hour", "creative"):
                figures = ["impressions", "clicks", *["spent", "revenue"] * (by == "hour")]
                expected, reported = Counter(), Counter()
                for each in postings:
                    part = each.time // 3600 * 3600 if by == "hour" else each.ad.creative["id"]
                    expected.update(
                        {(each.ad.campaign, part, f): getattr(each, f) for f in figures}
                    )
                query = f"by={by}&advertiser={advertiser}" if advertiser else f"by={by}"
                for row in self.service.ask("GET", f"/delivery?{query}")["delivery"]:
                    part = at(row["hour"]) if by == "hour" else row["creative_id"]
                    reported.update({(row["campaign_id"], part, f): row[f] for f in figures})
                assert reported == expected


@pytest.mark.parametrize("seed", range(12))
def test_the_ledger_agrees_with_a_plain_model(redis, seed):
    with Proxy(redis.port) as proxy:
        both = LedgerAndModel(proxy, seed)
        try:
            for _ in range(80):
                for _ in range(5):
                    both.step()
                both.they_agree_and_no_budget_is_passed()
            both.the_reports_agree()
        finally:
            both.service.stop()
