import re

import pytest

from service.tokens import Token
from tests.support.ads import imp
from tests.support.service import Client

DECISION = ("POST", "/allocate", {"values": {}})
ROUTES = [
    DECISION,
    ("POST", "/allocate/explain", {"values": {}}),
    ("GET", "/campaigns", None),
    ("PUT", "/campaigns/a", {}),
    ("GET", "/prices", None),
    ("GET", "/metrics", None),
    ("GET", "/delivery.csv", None),
    ("GET", "/status", None),
    ("GET", "/readyz", None),
]


@pytest.mark.parametrize(
    ("token", "statuses"),
    [
        (None, [401] * 8 + [200]),
        ("wrong", [401] * 8 + [200]),
        ("decide", [200] * 2 + [403] * 6 + [200]),
        ("admin", [200] * 9),
    ],
)
def test_each_token_opens_only_its_routes(start, token, statuses):
    client = Client(start(token="decide", admin_token="admin").url, token)
    assert [client.send(*route).status_code for route in ROUTES] == statuses


def test_the_decision_token_never_opens_campaigns(start):
    assert Client(start(token="decide").url, "decide").send("GET", "/campaigns").status_code == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "ads.example", "Origin": "http://ads.example"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Content-Type": "application/json; charset=utf-8"}, 200),
    ],
)
def test_without_tokens_other_sites_can_change_nothing(start, headers, status):
    service = start(allowed_hosts=("ads.example",))
    service.put("a")
    assert (
        service.http.post("/allocate", content='{"values": {"a": 1}}', headers=headers).status_code
        == status
    )
    assert (
        service.http.patch("/campaigns/a", content='{"name": "x"}', headers=headers).status_code
        == status
    )
    view = service.read("a")
    assert (view["spent"], view["name"]) == ((1, "x") if status == 200 else (0, "a"))


TOKENS = tuple(Token(f"{role}r", role, f"{role}:secret") for role in ("decide", "read", "admin"))
ANYONE, READERS, ADMINS = "none decide read admin", "read admin", "admin"
OPENED_BY = {
    **dict.fromkeys(["GET /healthz", "HEAD /healthz", "GET /readyz", "HEAD /readyz"], ANYONE),
    **dict.fromkeys(
        ["GET /", "GET /preview", "GET /tag.js", "GET /docs", "GET /docs.json"], ANYONE
    ),
    **{
        f"{method} /notices/{event}/x": ANYONE
        for method in ("GET", "HEAD", "POST")
        for event in ("impression", "loss")
    },
    **dict.fromkeys(["GET /notices/click/x", "HEAD /notices/click/x"], ANYONE),
    **dict.fromkeys(["POST /allocate", "POST /allocate/batch", "POST /openrtb"], "decide admin"),
    **dict.fromkeys(["POST /decisions/x/settle", "POST /decisions/x/cancel"], "decide admin"),
    "POST /allocate/explain": "decide read admin",
    "POST /forecasts": READERS,
    "POST /erasures": ADMINS,
    **{
        f"{method} /{kind}/x": ADMINS
        for method in ("PUT", "PATCH", "DELETE")
        for kind in ("campaigns", "advertisers")
    },
}


def test_every_route_is_opened_by_its_roles_and_no_others(start):
    """A new route that is no plain GET must be listed above."""
    service = start(tokens=TOKENS)
    document = service.http.get("/openapi.json").json()
    routes = {
        f"{method.upper()} {re.sub('{.*}', 'x', path)}"
        for path, operations in document["paths"].items()
        for method in operations
    }
    routes |= {*OPENED_BY, "GET /status"}
    clients = {role: Client(service.url, f"{role}:secret") for role in ANYONE.split()}
    for route in routes:
        answers = {role: client.send(*route.split()) for role, client in clients.items()}
        opens = [role for role, answer in answers.items() if answer.status_code not in (401, 403)]
        assert " ".join(opens) == OPENED_BY.get(route, route.startswith("GET") and READERS), route


def test_a_token_may_be_the_password_of_basic_and_signs_its_edits(start):
    service = start(tokens=(*TOKENS, Token("adminr", "admin", "next")), admin_token="old")
    request = {"id": "1", "imp": [imp()]}
    for password, status in {"decide:secret": 204, "decide": 401, "": 401}.items():
        assert (
            service.http.post("/openrtb", json=request, auth=("", password)).status_code == status
        )
    for secret in ("admin:secret", "next", "old"):
        Client(service.url, secret).put("a", name=secret)
    edits = service.ask("GET", "/edits")["edits"]
    assert [each["by"] for each in edits] == ["admin_token", "adminr", "adminr"]


def test_refusals_are_counted_and_are_no_fast_decisions(start):
    service = start(token="decide", admin_token="admin")
    stranger = Client(service.url)
    for _ in range(50):
        stranger.send(*DECISION)
    service.send("POST", "/allocate", {"values": 1})
    refusals = (service.metric(f'adalloc_refusals_total{{status="{n}"}}') for n in (401, 422))
    assert (*refusals, service.metric("adalloc_request_seconds_count")) == (50, 1, 0)
