import os
import shutil
from contextlib import ExitStack
from pathlib import Path
from secrets import token_hex

import pytest
from hypothesis import HealthCheck, settings

from adalloc.store.ledger.ledger import StoreOptions
from loadtest.benchmarks.rig.servers import Server
from tests.support.service import Clock, Service

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The slowest file goes first, and compiles the releases while another worker compiles ours."""
    items.sort(key=lambda item: item.path.name != "test_promises.py")


@pytest.fixture(scope="session")
def new_server():
    """Makes servers of the embedded binary, or of the one that TEST_REDIS_SERVER names."""
    binary = os.environ.get("TEST_REDIS_SERVER")
    return lambda *lines: Server(*lines, binary=binary and Path(binary))


@pytest.fixture(scope="session")
def redis(new_server):
    with new_server() as server:
        yield server


@pytest.fixture
def start(redis):
    """Starts workers. Those of one test share a ledger and a clock."""
    prefix, clock = token_hex(4), Clock()
    with ExitStack() as stack:

        def start(url=redis.url, store=None, **options):
            service = Service(
                StoreOptions(url, **{"prefix": prefix} | (store or {})), clock, **options
            )
            stack.callback(service.stop)
            return service

        yield start


@pytest.fixture
def service(start):
    return start()


@pytest.fixture(scope="module")
def browser():
    """It is closed after each file, since Playwright's event loop shuts out `asyncio.run`."""
    from playwright.sync_api import sync_playwright

    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (chromium := next(found, None)) is None:
        pytest.skip("Chromium is not on the PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as it,
    ):
        yield it


@pytest.fixture
def page(browser):
    """A page of headless Chromium. Any script error, or request to another host, fails the test."""
    faults = []

    def only_loopback(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:")):
            return route.continue_()
        faults.append(route.request.url)
        return route.abort()

    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.route("**/*", only_loopback)
        yield page
    assert not faults
