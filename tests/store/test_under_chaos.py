"""A seeded mix of decisions, holds, edits, failovers with lag and restores, on three shards.

An audit keeps what the answers said, and holds the ledger to it. CHAOS_SEEDS and CHAOS_STEPS make
the run longer.
"""

import os
import random
from collections import Counter
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field

import pytest

from adalloc.store.backup import back_up, read_backup, restore
from adalloc.store.keys import Keys
from adalloc.store.ledger.ledger import StoreOptions
from loadtest.benchmarks.rig.servers import cluster, owner_of, wait_until
from tests.support.failover import cut_off, fail_over, replica_of
from tests.support.service import Clock, Service

SEEDS, STEPS = int(os.environ.get("CHAOS_SEEDS", 1)), int(os.environ.get("CHAOS_STEPS", 6))
NAMES = ["a", "b", "once"]


@dataclass
class Audit:
    budgets: dict = field(default_factory=lambda: dict.fromkeys(NAMES, 40))
    spent: Counter = field(default_factory=Counter)
    holds: list = field(default_factory=list)
    capped: set = field(default_factory=set)

    def held(self, name):
        return sum(hold["cost"] for hold in self.holds if hold["campaign_id"] == name)

    def require_room(self, name, cost):
        assert not cost or self.spent[name] + self.held(name) + cost <= self.budgets[name]


class Chaos:
    def __init__(self, stack, nodes, seed, folder):
        self.stack, self.nodes, self.chance, self.folder = stack, nodes, random.Random(seed), folder
        self.clock = Clock()
        self.workers = [
            Service(self.options, self.clock, deadline=5, upkeep=True) for _ in range(2)
        ]
        for worker in self.workers:
            stack.callback(worker.stop)
        self.audit = Audit()
        for name in NAMES:
            self.worker.put(name, budget=40, frequency_caps=["1/24h"] * (name == "once"))

    @property
    def options(self):
        """Of the nodes that run now. After three failovers, none of the first may be left."""
        hosts = ",".join(f"127.0.0.1:{node.port}" for node in self.nodes)
        return StoreOptions(f"redis://{hosts}", shards=3)

    @property
    def worker(self):
        return self.chance.choice(self.workers)

    def decide(self, may_be_lost=False):
        """A failover keeps the spend of what it loses, but neither its holds nor its caps."""
        names = NAMES[:2] if may_be_lost else NAMES
        values = {name: self.chance.randint(1, 4) for name in self.chance.sample(names, 2)}
        user, hold = f"u{self.chance.randrange(25)}", not may_be_lost and self.chance.random() < 0.4
        answer = self.worker.allocate(values, user_id=user, hold=hold)
        answer |= {"user": user, "cost": int(answer["cost"])}
        if (name := answer["campaign_id"]) is None:
            return
        self.audit.require_room(name, answer["cost"])
        if name == "once":
            assert user not in self.audit.capped
            self.audit.capped.add(user)
        if hold:
            self.audit.holds.append(answer)
        else:
            self.audit.spent[name] += answer["cost"]

    def end_hold(self):
        if not self.audit.holds:
            return
        hold = self.audit.holds.pop(self.chance.randrange(len(self.audit.holds)))
        if self.chance.random() < 0.3:
            assert self.worker.end_hold(hold, "cancel").status_code == 200
            self.audit.capped -= {hold["user"]} if hold["campaign_id"] == "once" else set()
            return
        ending = self.worker.end_hold(hold, "settle", cost=self.chance.randint(0, 6)).json()
        assert ending["notice"] == "settled"
        if ending["cost"] > hold["cost"]:
            self.audit.require_room(hold["campaign_id"], ending["cost"])
        self.audit.spent[hold["campaign_id"]] += ending["cost"]

    def edit(self):
        name = self.chance.choice(NAMES)
        self.audit.budgets[name] = max(self.audit.spent[name] + self.chance.randint(-3, 30), 0)
        self.worker.patch(name, budget=self.audit.budgets[name])

    def serve(self, count):
        for action in self.chance.choices(
            [self.decide, self.end_hold, self.edit], [12, 4, 1], k=count
        ):
            action()

    def fail_over_with_lag(self):
        primary = owner_of(Keys("adalloc", self.chance.randrange(3)).slot, self.nodes)
        replica = self.stack.enter_context(replica_of(primary, self.nodes))
        self.edit()
        cut_off(replica, primary)
        for _ in range(30):
            self.decide(may_be_lost=True)
        fail_over(primary, replica, self.nodes)

    def back_up_and_restore(self):
        worker, path = self.worker, self.folder / "backup"
        worker.run(back_up(worker.ledger, path))
        earlier = deepcopy(self.audit)
        self.serve(20)
        worker.run(restore(read_backup(path), self.options, self.clock, replace=True))
        self.audit = earlier

    def check(self):
        def is_whole(worker):
            worker.run(worker.worker.mirror.refresh_all())
            return len(worker.worker.mirror.shards_up()) == 3

        wait_until(lambda: all(map(is_whole, self.workers)))
        delivered = Counter()
        for row in self.worker.ask("GET", "/delivery")["delivery"]:
            delivered[row["campaign_id"]] += row["spent"]
        for view in self.worker.ask("GET", "/campaigns")["campaigns"]:
            name = view["id"]
            assert view["spent"] == self.audit.spent[name] == delivered[name]
            assert (view["held"], view["budget"]) == (
                self.audit.held(name),
                self.audit.budgets[name],
            )


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_promises_hold(seed, tmp_path):
    with cluster() as nodes, ExitStack() as stack:
        chaos = Chaos(stack, nodes, seed, tmp_path)
        for step in range(STEPS):
            chaos.serve(60)
            (chaos.back_up_and_restore if step % 2 else chaos.fail_over_with_lag)()
            chaos.check()
        assert chaos.audit.spent.total() > 40
