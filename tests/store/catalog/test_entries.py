"""Whatever is accepted can be read back, and what cannot be read harms nothing else."""

import json
from decimal import Decimal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.campaigns.origin import PlanOrigin
from adalloc.core.campaigns.parties import Advertiser
from adalloc.core.errors import InputError
from adalloc.store.backup import restore, take_backup
from adalloc.store.catalog.entry import Entry
from tests.support.ads import BANNER

texts = st.text(st.characters() | st.sampled_from("\ud800*/ :,.0e"), max_size=6)
words = texts | st.sampled_from(["a", "b c", "1.0", "true", "\N{SNOWMAN}"])
numbers = (
    st.integers(0, 10)
    | st.floats()
    | st.floats(0, 1)
    | st.decimals(0, 9_000_000_000, places=9)
    | st.sampled_from([1e-200, 5e-324, Decimal("1e-400"), Decimal("1E+3"), -0.0, 1e15])
)
moments = st.datetimes().map(str) | st.dates().map(str) | st.just("2030-01-01T00:00+05:45:30")
scalars = words | numbers | st.booleans()
values = scalars | st.lists(scalars, max_size=2)
bounds = numbers | numbers.map(str)
condition = values | st.fixed_dictionaries(
    {}, optional={"any": values, "all": values, "not": values, "min": bounds, "max": bounds}
)
clause = st.dictionaries(words, condition, max_size=2)
creative = st.fixed_dictionaries(
    {"id": words, "size": st.sampled_from(["1x1", "300 X 250"]), "html": words},
    optional={"link": words.map("https://a.example/{}".format), "alt": words, "weight": numbers},
)
FIELDS = {
    **dict.fromkeys(["id", "name", "advertiser", "deal_id", "reference"], words),
    **dict.fromkeys(["budget", "daily_budget", "penalty", "cpm", "cpc", "fee"], numbers),
    **dict.fromkeys(["priority", "share", "weight"], numbers),
    **dict.fromkeys(["house", "paused", "guaranteed"], st.booleans()),
    **dict.fromkeys(["start", "end"], moments),
    **dict.fromkeys(["categories", "domains"], st.lists(words | words.map("www.{}".format))),
    "unit": st.sampled_from(["money", "impressions"]),
    "timezone": st.sampled_from(["UTC", "Africa/Monrovia", "Asia/Kathmandu"]),
    "per_page": numbers | st.just("all"),
    "pacing": st.sampled_from(["even", "asap"]),
    "billing": st.sampled_from(["impression", "event"]),
    "frequency_caps": st.lists(st.sampled_from(["1/0.5s", "2/24h", "3/flight"]), max_size=2),
    "schedule": st.lists(st.sampled_from(["Mon-Fri 09:00-17:00", "Sat"]), max_size=2),
    "targeting": clause | st.lists(clause, max_size=2),
    "creatives": st.lists(creative, max_size=2),
}
changes = st.lists(st.one_of(*(st.tuples(st.just(name), own) for name, own in FIELDS.items())))


def test_the_property_covers_every_field():
    assert FIELDS.keys() == {*Campaign.field_names(), *Advertiser.field_names()}


@settings(max_examples=600)
@given(st.sampled_from([Campaign, Advertiser]), changes)
@example(Campaign, [("targeting", "score: {min: 1e-200}")])
@example(Campaign, [("domains", ["www.www.a.example"])])
def test_whatever_is_accepted_reads_back_as_the_same(kind, changes):
    party = kind.parse({"id": "a"})
    for name, value in changes:
        try:
            party = party.with_changes({name: value})
        except InputError as error:
            str(error).encode()
    entry = Entry(0, party, 0.0, PlanOrigin(0.0), 1, 1, filed=party)
    assert Entry.from_json(entry.to_json().encode()) == entry


def test_what_would_not_read_back_is_refused_before_it_is_written(service, monkeypatch):
    to_json = Entry.to_json
    monkeypatch.setattr(Entry, "to_json", lambda it: to_json(it).replace('"cpm":5', '"cpm":-5'))
    refusal = service.send("PUT", "/campaigns/a", {"cpm": 5})
    assert (refusal.status_code, "cannot be stored" in refusal.json()["detail"]) == (422, True)
    assert service.ask("GET", "/campaigns?include_deleted=true") == {"campaigns": []}


@pytest.mark.parametrize("targeting", [{"\ud800": "x"}, {"x": {"\ud800": 1}}, [{"x": "\ud800"}]])
def test_half_a_character_is_refused(service, targeting):
    refusal = service.http.put("/campaigns/a", content=json.dumps({"targeting": targeting}))
    assert (refusal.status_code, refusal.json()["detail"][:9]) == (422, "targeting")


@pytest.fixture(params=["a field", "all of it"])
def damaged(request, start, redis):
    """A worker that starts on a store in which the campaign `bad` cannot be read."""
    first = start()
    first.put("bad", cpm=9, budget=5, creatives=[BANNER])
    first.put("good", cpm=1)
    first.allocate({"bad": 2}, hold=True)
    first.allocate({"bad": 1})
    key = first.ledger.home.keys.catalog
    text = redis.client.hget(key, 0).replace(b'"cpm":9', b'"cpm":"nine"')
    redis.client.hset(key, 0, text if request.param == "a field" else b"\xff{")
    return start()


def test_an_entry_that_cannot_be_read_takes_no_other_down(damaged):
    assert damaged.winner({"bad": 2, "good": 1}) == "good"
    damaged.patch("good", paused=True)
    damaged.move_clock(301)
    bad, _ = damaged.ask("GET", "/campaigns")["campaigns"]
    assert (bad["id"], bad["state"], bad["spent"], bad["held"]) == ("bad", "paused", 1, 0)
    assert bad["problem"].startswith("cannot be read")
    assert damaged.send("PATCH", "/campaigns/bad", {"paused": False}).status_code == 409
    assert damaged.price().outcome == "published"
    backup = damaged.run(take_backup(damaged.ledger))
    damaged.run(restore(backup, damaged.store, damaged.clock, replace=True))


def test_it_can_be_deleted_or_replaced_and_keeps_its_spend(damaged, start):
    assert damaged.send("DELETE", "/campaigns/bad").status_code == 204
    assert [each["id"] for each in start().ask("GET", "/campaigns")["campaigns"]] == ["good"]
    view = damaged.put("bad", budget=4)
    assert (view["spent"], view["problem"], damaged.winner({"bad": 1})) == (1, None, "bad")
