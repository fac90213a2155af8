"""Offers of another protocol, oversized heads, silence, and clients that close their half."""

import select
import socket
import subprocess
import threading
from contextlib import suppress

import pytest

from loadtest.benchmarks.rig.servers import wait_until
from tests.support.proxy import Proxy
from tests.support.raw_http import request

BODY = b'{"values": {"a": 1}}'
H2C = (b"Connection: Upgrade, HTTP2-Settings", b"Upgrade: h2c", b"HTTP2-Settings: AAMAAABk")
LAST_REQUESTS = [request(BODY, b"Connection: close"), request().replace(b"1.1", b"1.0")]


def test_an_offer_of_http_2_is_ignored_wherever_the_request_is_split(service, client):
    whole = request(BODY, *H2C)
    for cut in range(1, len(whole) + 1, 3):
        client.send(whole[:cut])
        select.select([client.socket], [], [], 0.002)
        client.send(whole[cut:])
        assert client.answer().json["campaign_id"] == "a"


def test_offers_with_a_chunked_body_and_with_none_can_be_pipelined(client):
    chunked = request(b"14\r\n%b\r\n0\r\n\r\n" % BODY, *H2C, b"Transfer-Encoding: chunked")
    health = request(b"", b"Connection: Upgrade", b"Upgrade: x", method=b"GET", path=b"/healthz")
    client.send(chunked + health + request(BODY, *H2C))
    assert [client.answer().json.get("campaign_id") for _ in range(3)] == ["a", None, "a"]


def test_curl_with_http_2_settles_at_its_cost(service):
    service.put("a")
    url = f"{service.url}/decisions/{service.allocate({'a': 0.01}, hold=True)['decision_id']}"
    body = ["-H", "Content-Type: application/json", "-d", '{"cost": 0.5}']
    subprocess.run(
        ["curl", "-sSf", "--noproxy", "*", "--http2", f"{url}/settle", *body], check=True
    )
    assert service.read("a")["spent"] == 0.5


@pytest.mark.parametrize(
    "sent",
    [
        request(BODY, b"Cookie: " + b"x" * 2**17),
        request(BODY, *[b"A: b"] * 2**15),
        request(path=b"/allocate?" + b"x" * 2**17),
        b"POST /allocate HTTP/1.1\r\nCookie: " + b"x" * 2**23,
        request(b"14\r\n%b\r\n0\r\nA: %b" % (BODY, b"x" * 2**23), b"Transfer-Encoding: chunked"),
    ],
    ids=["a long header", "many headers", "a long path", "no end", "a trailer"],
)
def test_a_head_that_is_too_large_gets_431(service, client, sent):
    client.socket.settimeout(5)
    client.send(sent)
    answer = client.answer()
    assert (answer.status, answer.json["detail"]) == (431, "headers: are larger than 64 KiB")
    assert client.is_closed()
    assert service.read("a")["impressions"] == 0


def test_a_large_head_within_the_limit_is_taken_again_and_again(client):
    for _ in range(3):
        client.send(request(BODY, b"Cookie: " + b"x" * 60_000))
        assert client.answer().status == 200


@pytest.mark.parametrize(
    "sent",
    [b"", b"GET /heal", request()[:-5], request(path=b"/allocate/explain")[:-5]],
    ids=["nothing", "half a head", "half a decision", "half of another body"],
)
@pytest.mark.parametrize("is_first", [True, False])
def test_a_request_that_never_ends_is_cut_off(service, connect, sent, is_first):
    service.server.config.timeout_keep_alive = 0.3
    client = connect(service)
    client.socket.settimeout(5)
    if not is_first:
        client.send(request(path=b"/allocate/explain"))
        client.answer()
    client.send(sent)
    assert client.is_closed()


def test_a_head_that_drips_is_cut_off(service, connect):
    service.server.config.timeout_keep_alive = 0.3
    client = connect(service)
    client.send(b"GET /healthz HTTP/1.1\r\nCookie: ")
    with suppress(ConnectionError):
        wait_until(lambda: client.send(b"x") or select.select([client.socket], [], [], 0)[0], "", 5)
    assert client.is_closed()


@pytest.fixture
def slow(start, redis):
    """A service whose charges wait for `release`."""
    with Proxy(redis.port) as proxy:
        service = start(proxy.url, upkeep=True)
        service.put("a")
        service.release = threading.Event()
        proxy.on_reply = lambda: service.release.wait(30)
        yield service


@pytest.mark.parametrize("sent", [request(), request(path=b"/allocate?")])
def test_a_slow_answer_is_not_taken_for_silence(slow, connect, sent):
    slow.server.config.timeout_keep_alive = 0.1
    client = connect(slow)
    client.send(sent)
    threading.Timer(0.5, slow.release.set).start()
    assert client.answer().json["campaign_id"] == "a"


@pytest.mark.parametrize("sent", LAST_REQUESTS)
def test_a_client_that_closes_its_half_gets_its_answer(slow, connect, sent):
    client = connect(slow)
    client.send(sent)
    client.socket.shutdown(socket.SHUT_WR)
    wait_until(lambda: slow.read("a")["spent"] == 1)
    slow.release.set()
    assert client.answer().json["campaign_id"] == "a"
    assert client.is_closed()
    assert slow.read("a")["spent"] == 1


@pytest.mark.parametrize("sent", LAST_REQUESTS)
def test_one_that_closes_both_halves_is_not_charged(slow, connect, sent):
    client = connect(slow)
    client.send(sent)
    wait_until(lambda: slow.read("a")["spent"] == 1)
    client.socket.close()
    slow.read("a")  # by when the worker has seen it
    slow.release.set()
    wait_until(lambda: slow.read("a")["spent"] == 0, seconds=10)


@pytest.mark.parametrize("sent", [request(), request(path=b"/allocate?"), *LAST_REQUESTS])
def test_however_soon_a_client_closes_its_half_it_pays_only_for_answers(service, connect, sent):
    service.put("a")
    answers = 0
    for _ in range(30):
        client = connect(service)
        client.send(sent)
        client.socket.shutdown(socket.SHUT_WR)
        answers += b'"won"' in client.makefile("rb").readall()
    wait_until(lambda: service.catch_up() or service.read("a")["spent"] == answers, seconds=10)


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_head_is_answered_on_the_health_routes(service, path):
    assert service.send("HEAD", path).status_code == 200
