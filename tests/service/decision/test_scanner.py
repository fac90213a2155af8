"""The quick reader must agree with the ordinary one, or give up."""

import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adalloc.store.ledger.ledger import Identity, Ledger, StoreOptions
from service.decision.requests import RequestReader, UnusualBodyError
from service.http.schemas import Impression

reader = RequestReader(Ledger(StoreOptions("redis://127.0.0.1"), Identity("id", "00", 1)))

numbers = st.one_of(
    st.floats(0, 1e10).map(repr),
    st.from_regex(r"(0|[1-9][0-9]{0,9})(\.[0-9]{1,25})?([eE][-+]?[0-9]{1,2})?", fullmatch=True),
    st.sampled_from(
        ["0.0000000005", "0.00000000049999999999999999999", "9999999.9999999995", "-0", "0e99"]
    ),
)
amounts = st.lists(st.tuples(st.text('ab{}:,"\\é ', max_size=3), numbers), max_size=6)


def as_object(pairs, space):
    entries = (
        f"{json.dumps(name, ensure_ascii=False)}{space}:{space}{number}" for name, number in pairs
    )
    return f"{{{space}{f'{space},{space}'.join(entries)}{space}}}"


@settings(max_examples=1000)
@given(amounts, amounts, st.sampled_from(["", " ", "\r\n\t"]))
def test_both_readers_agree(values, costs, space):
    values, costs = as_object(values, space), as_object(costs, space)
    body = f'{{"values": {values}, "costs": {costs}, "user_id": "u"}}'
    try:
        quick = reader.scan(body.encode())
    except UnusualBodyError:
        return
    ordinary = reader.convert(Impression.model_validate(json.loads(body, parse_float=Decimal)))
    assert quick.bids.tolist() == ordinary.bids.tolist()
    assert quick.fingerprint == ordinary.fingerprint


@pytest.mark.parametrize(
    ("number", "nanos"),
    [
        ("0.0021", 2_100_000),
        ("1.8e-05", 18_000),
        ("0.00012345678901234567", 123_457),
        ("25", 25 * 10**9),
        ("0", 0),
    ],
)
def test_everyday_numbers_take_the_quick_way(number, nanos):
    assert (
        reader.scan(b'{"values": {"caf\xc3\xa9": %b}}' % number.encode()).bids[0, 1:].tolist()
        == [nanos] * 2
    )


@pytest.mark.parametrize(
    "values",
    ["[]", "null", '{"a": "1"}', '{"a": {}}', '{"a": -1}', '{"a": 1, "a": 2}', '{"a": 1e10}'],
)
def test_all_else_is_left_to_the_ordinary_route(values):
    with pytest.raises(UnusualBodyError):
        reader.scan(b'{"values": %b}' % values.encode())


def test_fingerprints_ignore_order_and_nothing_else():
    bodies = [
        '{"values": {"a": 1, "b": 2}}',
        '{"values": {"a": 2, "b": 1}}',
        '{"values": {"a": 1, "c": 2}}',
        *(
            f'{{"values": {{"a": 1, "b": 2}}, {more}}}'
            for more in ['"costs": {"a": 2}', '"floor": 1', '"hold": true', '"user_id": "u"']
        ),
    ]
    prints = [reader.scan(body.encode()).fingerprint for body in bodies]
    assert len(set(prints)) == len(bodies)
    assert reader.scan(b'{"hold":false,"values":{"b":2.0,"a":1}}').fingerprint == prints[0]
