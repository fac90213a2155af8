"""Decisions over real sockets, in every way that HTTP allows them to arrive."""

import json
import socket
import time
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest

from loadtest.benchmarks.servers import wait_until
from service.decision.calls import Calls
from service.http.front import Front
from service.http.intake import HELPING
from tests.support.proxy import Proxy


def request(body=b'{"values": {"a": 1}}', *headers, path=b"/allocate"):
    lines = [b"POST %b HTTP/1.1" % path, b"Host: localhost", *headers]
    if not any(header.startswith(b"Transfer") for header in headers):
        lines.append(b"Content-Length: %d" % len(body))
    return b"\r\n".join([*lines, b"", body])


def named(impression_id):
    return request(b'{"values": {"a": 1}, "impression_id": "%b"}' % impression_id)


class Line:
    def __init__(self, service):
        self.socket = socket.create_connection(("127.0.0.1", int(service.url.split(":")[2])), 30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send = self.socket.sendall

    def makefile(self, mode):
        return self.socket.makefile(mode, buffering=0)  # so that no answer reads into the next

    def answer(self):
        response = HTTPResponse(self)
        response.begin()
        response.json = json.loads(response.read())
        return response

    def is_closed(self):
        return self.socket.recv(1) == b""


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(service):
            line = Line(service)
            stack.enter_context(line.socket)
            return line

        yield connect


@pytest.fixture
def line(service, connect):
    service.put("a")
    return connect(service)


def test_an_ordinary_decision_skips_asgi_and_is_answered_alike(line, monkeypatch):
    through_asgi, call = [], Front.__call__
    monkeypatch.setattr(Front, "__call__", lambda *all: through_asgi.append(1) or call(*all))
    line.send(named(b"x"))
    quick = line.answer()
    assert not through_asgi
    line.send(named(b"x").replace(b"/allocate", b"/allocate?"))
    slow = line.answer()
    assert through_asgi
    assert (quick.status, quick.json) == (slow.status, slow.json)
    assert sorted(quick.headers) == sorted(slow.headers)


def test_pipelined_requests_are_answered_in_order(service, line):
    health = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    line.send(named(b"1") + health + request(b"{") + named(b"2"))
    answers = [line.answer() for _ in range(4)]
    assert [each.status for each in answers] == [200, 200, 422, 200]
    assert [answers[n].json["impression_id"] for n in (0, 3)] == ["1", "2"]
    line.send(named(b"3"))
    assert line.answer().json["impression_id"] == "3"
    assert service.read("a")["impressions"] == 3


def test_a_request_that_arrives_during_a_decision_waits_its_turn(start, redis, connect):
    with Proxy(redis.port) as proxy:
        service = start(proxy.url)
        service.put("a")
        line = connect(service)
        later = [b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" + named(b"2")]
        proxy.on_reply = lambda: (later and (line.send(later.pop()), time.sleep(0.1))) or True
        line.send(named(b"1"))
        assert [line.answer().json.get("impression_id") for _ in range(3)] == ["1", None, "2"]


def test_a_request_may_be_split_anywhere(service, line):
    whole = request()
    for cut in range(1, len(whole)):
        line.send(whole[:cut])
        time.sleep(0.002)
        line.send(whole[cut:])
        assert line.answer().json["campaign_id"] == "a"
    assert service.read("a")["impressions"] == len(whole) - 1


def test_a_body_that_looks_like_a_request_is_only_a_body(service, line):
    outer = request(request(), path=b"/allocate/explain")
    line.send(outer.removesuffix(request()))
    time.sleep(0.05)
    line.send(request())
    assert line.answer().status == 422
    assert service.read("a")["impressions"] == 0


def test_a_chunked_body(line):
    chunks = b'b\r\n{"values": \r\n9\r\n{"a": 1}}\r\n0\r\n\r\n'
    line.send(request(chunks, b"Transfer-Encoding: chunked"))
    assert line.answer().json["campaign_id"] == "a"


def test_a_client_that_expects_to_be_told_to_continue(line):
    head, _, body = request(b'{"values": {"a": 1}}', b"Expect: 100-continue").partition(b"{")
    line.send(head)
    assert line.socket.recv(100).startswith(b"HTTP/1.1 100")
    line.send(b"{" + body)
    assert line.answer().json["campaign_id"] == "a"


@pytest.mark.parametrize(
    "sent",
    [request(b'{"values": {"a": 1}}', b"Connection: close"), request().replace(b"1.1", b"1.0")],
)
def test_a_connection_that_is_not_kept_alive_is_closed(line, sent):
    line.send(sent)
    assert line.answer().json["campaign_id"] == "a"
    assert line.is_closed()


@pytest.mark.parametrize("length", [b"20\r\nContent-Length: 20", b"-20", b"2 0", b"0x14"])
def test_a_doubtful_length_is_refused(service, line, length):
    line.send(request().replace(b"Length: 20", b"Length: " + length))
    assert line.socket.recv(100).startswith(b"HTTP/1.1 400")
    assert service.read("a")["impressions"] == 0


def test_size_limits(line):
    line.send(request(b'{"values": {"a": 1}%b}' % (b" " * 2**21)))
    assert line.answer().status == 200
    line.send(request().replace(b"Length: 20", b"Length: %d" % 2**24))
    assert line.answer().status == 413


def test_a_token_is_checked_on_every_request_of_a_connection(start, connect):
    service = start(token="right", admin_token="admin")
    line, statuses = connect(service), []
    for token in (b"right", b"wrong", b"right", b""):
        line.send(request(b'{"values": {}}', b"Authorization: Bearer " + token))
        statuses.append(line.answer().status)
    assert statuses == [200, 401, 200, 401]


def test_a_slow_client_and_one_that_vanishes_hold_nobody_up(service, line, connect):
    slow, gone = connect(service), connect(service)
    slow.send(request()[:-5])
    gone.send(request()[:-5])
    gone.socket.close()
    line.send(request())
    assert line.answer().status == 200
    slow.send(request()[-5:])
    assert slow.answer().status == 200
    assert service.read("a")["impressions"] == 2


def test_a_burst_is_taken_in_helpings_and_each_caller_gets_its_own(start, connect, monkeypatch):
    service = start(upkeep=True)
    service.put("a")
    lines = [connect(service) for _ in range(60)]
    for line in lines:
        line.send(request(b'{"values": {}}'))
        line.answer()
    calls, add = [], Calls.add
    monkeypatch.setattr(Calls, "add", lambda *all: calls.append(len(all[1].charges)) or add(*all))
    staying = [(number, line) for number, line in enumerate(lines) if number % 10 != 9]

    async def send_all_within_one_turn():
        for number, line in enumerate(lines):
            body = b'{"values": {"%b": 1}, "impression_id": "%d"}'
            line.send(request(body % (b"\\u0061" if number % 4 == 3 else b"a", number)))
            if (number, line) not in staying:
                line.socket.close()

    service.run(send_all_within_one_turn())
    for number, line in staying:
        line.send(named(b"after %d" % number))
    for number, line in staying:
        answered = [line.answer().json["impression_id"] for _ in range(2)]
        assert answered == [str(number), f"after {number}"]
    assert calls[0] <= HELPING
    wait_until(lambda: service.read("a")["impressions"] == 2 * len(staying))


def test_a_connection_is_closed_only_once_it_is_idle(service, connect):
    service.server.config.timeout_keep_alive = 1
    line = connect(service)
    for _ in range(15):
        line.send(request())
        assert line.answer().status == 200
        time.sleep(0.1)
    assert line.is_closed()


@pytest.mark.parametrize("body", [b'{"values": {"a": 1}}', b'{"values": {"\\u0061": 1}}'])
def test_a_drain_answers_what_has_begun_and_closes_the_rest(service, line, connect, body):
    idle = connect(service)
    line.send(request(body)[:-5])
    idle.send(request())
    idle.answer()
    service.server.should_exit = True
    assert idle.is_closed()
    line.send(request(body)[-5:])
    answer = line.answer()
    assert (answer.json["campaign_id"], answer.headers["connection"]) == ("a", "close")
    wait_until(lambda: not service.server.server_state.connections)
