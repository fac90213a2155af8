"""Decisions over real sockets, in every way that HTTP allows them to arrive."""

import time

import pytest

from loadtest.benchmarks.rig.servers import wait_until
from service.decision.charger import Charger
from service.http.front import Front
from service.http.intake import REQUESTS_AT_ONCE
from tests.support.proxy import Proxy
from tests.support.raw_http import request


def named(impression_id):
    return request(b'{"values": {"a": 1}, "impression_id": "%b"}' % impression_id)


def test_an_ordinary_decision_skips_asgi_and_is_answered_alike(client, monkeypatch):
    through_asgi, call = [], Front.__call__
    monkeypatch.setattr(Front, "__call__", lambda *all: through_asgi.append(1) or call(*all))
    client.send(named(b"x"))
    quick = client.answer()
    assert not through_asgi
    client.send(named(b"x").replace(b"/allocate", b"/allocate?"))
    slow = client.answer()
    assert through_asgi
    assert (quick.status, quick.json) == (slow.status, slow.json)
    assert sorted(quick.headers) == sorted(slow.headers)


def test_pipelined_requests_are_answered_in_order(service, client):
    health = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    client.send(named(b"1") + health + request(b"{") + named(b"2"))
    answers = [client.answer() for _ in range(4)]
    assert [each.status for each in answers] == [200, 200, 422, 200]
    assert [answers[n].json["impression_id"] for n in (0, 3)] == ["1", "2"]
    client.send(named(b"3"))
    assert client.answer().json["impression_id"] == "3"
    assert service.read("a")["impressions"] == 3


def test_a_request_that_arrives_during_a_decision_waits_its_turn(start, redis, connect):
    with Proxy(redis.port) as proxy:
        service = start(proxy.url)
        service.put("a")
        client = connect(service)
        later = [b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" + named(b"2")]
        proxy.on_reply = lambda: (later and (client.send(later.pop()), time.sleep(0.1))) or True
        client.send(named(b"1"))
        assert [client.answer().json.get("impression_id") for _ in range(3)] == ["1", None, "2"]


def test_a_request_may_be_split_anywhere(service, client):
    whole = request()
    for cut in range(1, len(whole)):
        client.send(whole[:cut])
        time.sleep(0.002)
        client.send(whole[cut:])
        assert client.answer().json["campaign_id"] == "a"
    assert service.read("a")["impressions"] == len(whole) - 1


def test_a_body_that_looks_like_a_request_is_only_a_body(service, client):
    outer = request(request(), path=b"/allocate/explain")
    client.send(outer.removesuffix(request()))
    time.sleep(0.05)
    client.send(request())
    assert client.answer().status == 422
    assert service.read("a")["impressions"] == 0


def test_a_chunked_body(client):
    chunks = b'b\r\n{"values": \r\n9\r\n{"a": 1}}\r\n0\r\n\r\n'
    client.send(request(chunks, b"Transfer-Encoding: chunked"))
    assert client.answer().json["campaign_id"] == "a"


def test_a_client_that_expects_to_be_told_to_continue(client):
    head, _, body = request(b'{"values": {"a": 1}}', b"Expect: 100-continue").partition(b"{")
    client.send(head)
    assert client.socket.recv(100).startswith(b"HTTP/1.1 100")
    client.send(b"{" + body)
    assert client.answer().json["campaign_id"] == "a"


@pytest.mark.parametrize(
    "sent",
    [request(b'{"values": {"a": 1}}', b"Connection: close"), request().replace(b"1.1", b"1.0")],
)
def test_a_connection_that_is_not_kept_alive_is_closed(client, sent):
    client.send(sent)
    assert client.answer().json["campaign_id"] == "a"
    assert client.is_closed()


@pytest.mark.parametrize("length", [b"20\r\nContent-Length: 20", b"-20", b"2 0", b"0x14"])
def test_a_doubtful_length_is_refused(service, client, length):
    client.send(request().replace(b"Length: 20", b"Length: " + length))
    assert client.socket.recv(100).startswith(b"HTTP/1.1 400")
    assert service.read("a")["impressions"] == 0


def test_size_limits(client):
    client.send(request(b'{"values": {"a": 1}%b}' % (b" " * 2**21)))
    assert client.answer().status == 200
    client.send(request().replace(b"Length: 20", b"Length: %d" % 2**24))
    assert client.answer().status == 413


def test_a_token_is_checked_on_every_request_of_a_connection(start, connect):
    service = start(token="right", admin_token="admin")
    client, statuses = connect(service), []
    for token in (b"right", b"wrong", b"right", b""):
        client.send(request(b'{"values": {}}', b"Authorization: Bearer " + token))
        statuses.append(client.answer().status)
    assert statuses == [200, 401, 200, 401]


def test_a_slow_client_and_one_that_vanishes_hold_nobody_up(service, client, connect):
    slow, gone = connect(service), connect(service)
    slow.send(request()[:-5])
    gone.send(request()[:-5])
    gone.socket.close()
    client.send(request())
    assert client.answer().status == 200
    slow.send(request()[-5:])
    assert slow.answer().status == 200
    assert service.read("a")["impressions"] == 2


def test_a_burst_is_taken_in_parts_and_each_caller_gets_its_own(start, connect, monkeypatch):
    service = start(upkeep=True)
    service.put("a")
    clients = [connect(service) for _ in range(60)]
    for client in clients:
        client.send(request(b'{"values": {}}'))
        client.answer()
    calls, send = [], Charger._send
    monkeypatch.setattr(
        Charger, "_send", lambda *all: calls.append(len(all[1].submissions)) or send(*all)
    )
    staying = [(number, client) for number, client in enumerate(clients) if number % 10 != 9]

    async def send_all_within_one_turn():
        for number, client in enumerate(clients):
            body = b'{"values": {"%b": 1}, "impression_id": "%d"}'
            client.send(request(body % (b"\\u0061" if number % 4 == 3 else b"a", number)))
            if (number, client) not in staying:
                client.socket.close()

    service.run(send_all_within_one_turn())
    for number, client in staying:
        client.send(named(b"after %d" % number))
    for number, client in staying:
        answered = [client.answer().json["impression_id"] for _ in range(2)]
        assert answered == [str(number), f"after {number}"]
    assert calls[0] <= REQUESTS_AT_ONCE
    wait_until(lambda: service.read("a")["impressions"] == 2 * len(staying))


def test_a_connection_is_closed_only_once_it_is_idle(service, connect):
    service.server.config.timeout_keep_alive = 1
    client = connect(service)
    for _ in range(15):
        client.send(request())
        assert client.answer().status == 200
        time.sleep(0.1)
    assert client.is_closed()


@pytest.mark.parametrize("body", [b'{"values": {"a": 1}}', b'{"values": {"\\u0061": 1}}'])
def test_a_drain_answers_what_has_begun_and_closes_the_rest(service, client, connect, body):
    idle = connect(service)
    client.send(request(body)[:-5])
    idle.send(request())
    idle.answer()
    service.server.should_exit = True
    assert idle.is_closed()
    client.send(request(body)[-5:])
    answer = client.answer()
    assert (answer.json["campaign_id"], answer.headers["connection"]) == ("a", "close")
    wait_until(lambda: not service.server.server_state.connections)
