import pytest

from tests.support.service import at_once


@pytest.fixture
def held(service):
    service.put("a", budget=10, frequency_caps=["1/24h"])
    return service.allocate({"a": 4}, user_id="u", hold=True)


def money(service):
    view = service.read("a")
    return tuple(view[field] for field in ("spent", "held", "unbilled", "impressions", "revenue"))


# Steps are (action, body, status) or seconds on the clock. Then: spent, held, unbilled,
# impressions and revenue, and whether the user's cap is free again.
STORIES = {
    "open": ([], (0, 4, 0, 0, 0), False),
    "as held": (
        [("settle", {}, 200), ("settle", {"cost": 4}, 200), ("cancel", {}, 409)],
        (4, 0, 0, 1, 4),
        False,
    ),
    "for less": ([("settle", {"cost": 1}, 200), ("settle", {}, 409)], (1, 0, 0, 1, 1), False),
    "with its own value": ([("settle", {"cost": 1, "value": 7}, 200)], (1, 0, 0, 1, 7), False),
    "for more": ([("settle", {"cost": 6}, 200)], (6, 0, 0, 1, 6), False),
    "past the budget": ([("settle", {"cost": 13}, 200)], (10, 0, 3, 1, 10), False),
    "cancelled": (
        [("cancel", {}, 200), ("cancel", {}, 200), ("settle", {}, 409)],
        (0, 0, 0, 0, 0),
        True,
    ),
    "about to lapse": ([299], (0, 4, 0, 0, 0), False),
    "lapsed": ([300], (0, 0, 0, 0, 0), True),
    "late": ([300, 3599, ("settle", {}, 200), ("settle", {}, 200)], (4, 0, 0, 1, 4), False),
    "too late": ([300, 3600, ("settle", {}, 404)], (0, 0, 0, 0, 0), True),
}


@pytest.mark.parametrize("story", STORIES)
def test_a_hold_ends_exactly_once(service, held, story):
    steps, expected, cap_is_free = STORIES[story]
    for step in steps:
        if isinstance(step, int):
            service.move_clock(step)
        else:
            assert service.end_hold(held, step[0], **step[1]).status_code == step[2]
    assert money(service) == expected
    assert (service.winner({"a": 1}, costs={"a": 0}, user_id="u") == "a") == cap_is_free


def test_five_notices_at_once_are_one_charge(service, held):
    answers = at_once(5, lambda _: service.end_hold(held, "settle", cost=3).json())
    assert sorted(answer["notice"] for answer in answers) == ["repeat"] * 4 + ["settled"]
    assert service.end_hold(held, "settle", cost=2).status_code == 409
    assert money(service) == (3, 0, 0, 1, 3)
    assert service.metric('adalloc_hold_notices_total{notice="conflict"}') == 1


@pytest.mark.parametrize("cost", ['"${AUCTION_PRICE}"', '""', "null", "NaN", "-1", ""])
def test_a_broken_price_leaves_the_hold_untouched(service, held, cost):
    response = service.http.post(
        f"/decisions/{held['decision_id']}/settle", content=f'{{"cost": {cost}}}'
    )
    assert response.status_code == 422
    assert response.json()["detail"].startswith("cost: " if cost else "body: ")
    assert money(service) == (0, 4, 0, 0, 0)


def test_a_cancel_frees_budget_for_a_worker_that_has_not_heard(start):
    service, deaf = start(), start()
    service.put("a", budget=1)
    held = deaf.allocate({"a": 1}, hold=True)
    assert deaf.winner({"a": 1}) is None
    service.end_hold(held, "cancel")
    assert deaf.winner({"a": 1}) == "a"


def test_an_impression_costs_one_whatever_the_price(service):
    service.put("a", budget=5, unit="impressions")
    service.end_hold(service.allocate({"a": 0.5}, hold=True), "settle", cost=0.25)
    assert money(service) == (1, 0, 0, 1, 0.5)


def test_only_holds_can_be_settled(service):
    service.put("a")
    for decision in (
        service.allocate({"a": 1}),
        {"decision_id": "nonsense"},
        {"decision_id": "9-" + "0" * 16},
    ):
        assert service.end_hold(decision, "settle").status_code == 404
