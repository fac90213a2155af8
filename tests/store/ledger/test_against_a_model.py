"""Seeded runs of decisions, retries, holds, edits and clock moves, on Redis and on a model."""

from dataclasses import dataclass, field
from secrets import token_hex

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from adalloc.core.rules.rule import Rule
from adalloc.store.ledger.ledger import StoreOptions
from tests.support.service import Clock, Service

CAPS = {"a": [(2, 600), (1, 60)], "b": [], "c": [(1, 86400)], "x": [(3, 600)], "y": []}
ADVERTISERS = "xy"
RETRY, HOLD, LATE = 120, 300, 3600


@dataclass
class Charge:
    campaign: str
    user: str
    time: float
    cost: int
    state: str  # charged, held, settled, cancelled or lapsed
    advertiser: str | None
    is_estimate: bool = False
    asked: int | None = None

    @property
    def payers(self):
        return [name for name in (self.campaign, self.advertiser) if name]


@dataclass
class Model:
    now: float
    campaigns: dict = field(default_factory=dict)
    charges: list = field(default_factory=list)

    def own(self, name, *states):
        return [each for each in self.charges if name in each.payers and each.state in states]

    def total(self, name, *states):
        return sum(each.cost for each in self.own(name, *states))

    def room(self, name, for_event=False):
        standing = self.own(name, "charged", "held", "settled", "extra")
        if for_event:
            standing = [each for each in standing if each.state != "held" or not each.is_estimate]
        today = sum(each.cost for each in standing if each.time // 86400 == self.now // 86400)
        fields = self.campaigns[name]
        return min(
            fields["budget"] - sum(each.cost for each in standing), fields["daily_budget"] - today
        )

    def is_capped(self, name, user):
        times = [
            each.time for each in self.own(name, "charged", "held", "settled") if each.user == user
        ]
        return any(
            sum(self.now - time < window for time in times) >= limit for limit, window in CAPS[name]
        )

    def decide(self, values, user, hold):
        for name in sorted(values, key=values.get, reverse=True):
            fields, state = self.campaigns[name], "held" if hold else "charged"
            is_estimate = fields.get("billing") == "event"
            charge = Charge(
                name, user, self.now, values[name], state, fields.get("advertiser"), is_estimate
            )
            if all(
                not self.campaigns[payer]["paused"]
                and values[name] <= self.room(payer)
                and not self.is_capped(payer, user)
                for payer in charge.payers
            ):
                self.charges.append(charge)
                return self.charges[-1]
        return None

    def move(self, seconds):
        self.now += seconds
        for each in self.charges:
            if each.state == "held" and self.now >= each.time + HOLD:
                each.state = "lapsed"

    def end(self, hold, cost):
        """`cost` is None to cancel. Returns the HTTP status."""
        if self.now >= hold.time + HOLD + LATE:
            return 404
        if hold.state in ("settled", "cancelled"):
            return 200 if hold.asked == cost else 409
        hold.asked = cost
        if cost is None:
            hold.state = "cancelled"
            return 200
        is_firm = hold.state == "held" and not hold.is_estimate
        hold.cost, hold.state = min(cost, hold.cost) if is_firm else 0, "settled"
        rooms = [self.room(name, hold.is_estimate) for name in hold.payers]
        extra = max(min(cost - hold.cost, *rooms), 0)
        self.charges.append(Charge(hold.campaign, "", self.now, extra, "extra", hold.advertiser))
        return 200


class LedgerAndModel(RuleBasedStateMachine):
    def __init__(self, url):
        super().__init__()
        clock = Clock("2026-03-02T23:50:00+00:00")
        self.service = Service(StoreOptions(url, token_hex(4)), clock, rule=Rule.named("greedy"))
        self.model, self.requests, self.holds = Model(clock.now), [], []
        self.committed = dict.fromkeys(CAPS, 0)
        deals = {"a": {"advertiser": "x"}, "b": {"advertiser": "x", "billing": "event"}}
        for name in reversed(CAPS):
            caps = [f"{n}/{window}s" for n, window in CAPS[name]]
            fields = {"budget": 20, "daily_budget": 12, "paused": False, "frequency_caps": caps}
            self.model.campaigns[name] = {}
            self.change(name, "PUT", **fields, **deals.get(name, {}))

    def change(self, name, method="PATCH", **fields):
        self.model.campaigns[name] |= fields
        self.service.ask(
            method, f"/{'advertisers' if name in ADVERTISERS else 'campaigns'}/{name}", fields
        )

    def teardown(self):
        self.service.stop()

    @rule(
        values=st.dictionaries(st.sampled_from("abc"), st.integers(1, 6), min_size=1),
        user=st.sampled_from("uvw"),
        hold=st.booleans(),
    )
    def decide(self, values, user, hold):
        body = {
            "values": values,
            "user_id": user,
            "hold": hold,
            "impression_id": str(len(self.requests)),
        }
        answer, charge = self.service.allocate(**body), self.model.decide(values, user, hold)
        assert answer["campaign_id"] == (charge and charge.campaign)
        self.requests.append((self.model.now, body, answer))
        self.holds += [(answer, charge)] if hold and charge else []

    @precondition(lambda self: self.requests and self.model.now - self.requests[-1][0] < RETRY)
    @rule()
    def retry(self):
        _, body, answer = self.requests[-1]
        assert self.service.allocate(**body) == answer

    @precondition(lambda self: self.holds)
    @rule(age=st.integers(1, 3), cost=st.none() | st.integers(0, 15))
    def end_hold(self, age, cost):
        answer, hold = self.holds[-min(age, len(self.holds))]
        action = ("cancel", {}) if cost is None else ("settle", {"cost": cost})
        assert self.service.end_hold(answer, action[0], **action[1]).status_code == self.model.end(
            hold, cost
        )

    @rule(
        name=st.sampled_from("abcxy"),
        change=st.sampled_from(["budget", "daily_budget", "paused"]),
        amount=st.integers(0, 40),
    )
    def edit(self, name, change, amount):
        self.change(name, **{change: amount % 3 == 0 if change == "paused" else amount})

    @rule(
        name=st.sampled_from("abc"),
        advertiser=st.sampled_from([*ADVERTISERS, None]),
        billing=st.sampled_from(["impression", "event"]),
    )
    def sell_anew(self, name, advertiser, billing):
        self.change(name, advertiser=advertiser, billing=billing)

    @rule(seconds=st.sampled_from([1, 59, 60, 240, 300, 3600, 86400]))
    def move_clock(self, seconds):
        self.model.move(seconds)
        self.service.move_clock(seconds)

    @invariant()
    def they_agree_and_no_budget_is_passed(self):
        kinds = ("campaigns", "advertisers")
        for view in (each for kind in kinds for each in self.service.ask("GET", f"/{kind}")[kind]):
            name = view["id"]
            estimated = sum(each.cost for each in self.model.own(name, "held") if each.is_estimate)
            committed = view["spent"] + view["held"] - estimated
            assert view["spent"] == self.model.total(name, "charged", "settled", "extra")
            assert view["held"] == self.model.total(name, "held")
            assert view["impressions"] == len(self.model.own(name, "charged", "settled"))
            assert committed <= max(view["budget"], self.committed[name])
            self.committed[name] = committed


def test_the_ledger_agrees_with_a_plain_model(redis):
    run_state_machine_as_test(
        lambda: LedgerAndModel(redis.url),
        settings=settings(max_examples=40, stateful_step_count=60),
    )
