"""Two editors, and writes that hold only if nothing has changed."""

import pytest

from tests.support.service import at_once


@pytest.mark.parametrize("path", ["/campaigns/a", "/advertisers/a"])
def test_a_write_whose_condition_fails_changes_nothing(start, path):
    service, other = start(), start()

    def status(method, condition, tag, body=None):
        return service.http.request(method, path, json=body, headers={condition: tag}).status_code

    assert status("PUT", "If-Match", "*", {}) == 412
    assert [status("PUT", "If-None-Match", "*", {"budget": n}) for n in (5, 6)] == [200, 412]
    read = other.http.get(path).headers["etag"]
    other.allocate({"a": 1})
    assert status("PATCH", "If-Match", f'"other", W/{read}', {"name": "mine"}) == 200
    for method, body in {"PUT": {}, "PATCH": {"budget": 9}, "DELETE": None}.items():
        assert status(method, "If-Match", read, body) == 412
    view = other.http.get(path)
    assert (view.json()["name"], view.json()["budget"]) == ("mine", 5)
    assert status("DELETE", "If-Match", view.headers["etag"]) == 204
    assert status("PUT", "If-Match", view.headers["etag"], {}) == 412


def test_of_editors_on_two_hosts_who_read_the_same_exactly_one_writes(start):
    hosts = [start(), start()]
    tag = {"If-Match": hosts[0].send("PUT", "/campaigns/a", {}).headers["etag"]}

    def write(n):
        return hosts[n % 2].http.patch("/campaigns/a", json={"budget": n}, headers=tag).status_code

    assert sorted(at_once(8, write)) == [200] + [412] * 7
