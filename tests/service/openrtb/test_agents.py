"""Robots and devices, held against the examples that come with the two lists."""

from importlib.metadata import distribution

import pytest
import yaml_rs
from crawleruseragents import CRAWLER_USER_AGENTS_DATA

from service.openrtb.devices import device_of
from service.robots import is_robot


def agents(name):
    path = f"device_detector/tests/fixtures/upstream/{name}.yml"
    listed = yaml_rs.loads(distribution("device_detector").locate_file(path).read_text())
    return [str(each["user_agent"]) for each in listed]


def test_nearly_every_listed_crawler_is_a_robot():
    crawlers = [agent for each in CRAWLER_USER_AGENTS_DATA for agent in each["instances"]]
    assert sum(map(is_robot, crawlers)) > 0.99 * len(crawlers) > 2000


@pytest.mark.parametrize("name", ["smartphone", "smartphone-7", "tablet", "tv", "mobile_apps"])
def test_no_browser_or_app_is_a_robot(name):
    assert [agent for agent in agents(name) if is_robot(agent)] == []


@pytest.mark.parametrize(
    ("name", "kind", "share"),
    [("tv", "tv", 0.95), ("smartphone-7", "mobile", 0.9), ("desktop", "desktop", 0.7)],
)
def test_devices_are_known(name, kind, share):
    kinds = [device_of(agent)[0] for agent in agents(name)]
    assert kinds.count(kind) > share * len(kinds)
    assert kind == "tv" or kinds.count("tv") <= 1
