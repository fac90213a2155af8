import socket

import pytest

from service.http.throttle import Proxies
from service.options import PRIVATE_NETWORKS
from tests.support.ads import imp

PAGE = "https://news.example"


@pytest.mark.parametrize(
    ("peer", "forwarded_for", "visitor"),
    [
        ("10.0.0.1", "198.51.100.7, 10.0.0.7", "198.51.100.7"),
        ("10.0.0.1", "198.51.100.7:51234", "198.51.100.7"),
        ("::ffff:10.0.0.1", "[2001:db8::1]:443,fd00::1", "2001:db8::2"),
        ("10.0.0.1", "forged, 203.0.113.1, 198.51.100.7", "198.51.100.7"),
        ("198.51.100.7", "203.0.113.1", "198.51.100.7"),
        ("10.0.0.1", "203.0.113.1, unknown", "10.0.0.1"),
        ("10.0.0.1", "192.168.1.9", "192.168.1.9"),
    ],
)
def test_the_visitor_is_the_last_address_that_is_no_proxy(peer, forwarded_for, visitor):
    proxies = Proxies(PRIVATE_NETWORKS)
    assert proxies.visitor_of(peer, forwarded_for) == proxies.visitor_of(visitor, "")
    assert proxies.visitor_of(peer, forwarded_for) != proxies.visitor_of("203.0.113.1", "")


@pytest.mark.parametrize(("trusted", "served"), [(("127.0.0.1", "192.0.2.0/24"), 40), ((), 10)])
def test_visitors_behind_two_proxies_have_limits_of_their_own(start, trusted, served):
    service = start(page_origins=(PAGE,), page_rate=1, trusted_proxies=trusted)
    statuses = []
    for n in range(40):
        hops = [("X-Forwarded-For", each) for each in (f"198.51.100.{n}", "192.0.2.1")]
        asked = {"json": {"id": "1", "imp": [imp()]}, "headers": [("Origin", PAGE), *hops]}
        statuses.append(service.http.post("/openrtb", **asked).status_code)
    assert statuses.count(204) == served


def test_an_idle_connection_is_closed_after_keep_alive(start):
    port = int(start(keep_alive=0.1).url.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), timeout=30) as idle:
        assert idle.recv(1) == b""


def test_the_docs_work_under_a_prefix(service, page):
    def strip_prefix(route):
        if "/ads/" not in route.request.url:
            return route.abort()
        return route.fulfill(response=route.fetch(url=route.request.url.replace("/ads/", "/", 1)))

    page.route(f"{service.url}/**", strip_prefix)
    page.goto(f"{service.url}/ads/docs")
    page.click("[data-path='/healthz']")
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{service.url}/ads/healthz"):
        page.get_by_role("button", name="Execute").click()


def test_a_host_stays_in_the_balancer_through_an_outage(start, new_server):
    with new_server() as server:
        service = start(server.url)
    service.run(service.worker.mirror.refresh_all())
    probes = ("/readyz", "/readyz?ignore=store", "/healthz")
    assert [service.http.get(each).status_code for each in probes] == [503, 200, 200]
