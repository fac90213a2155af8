from contextlib import ExitStack

import pytest

from tests.support.raw_http import Connection


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(service):
            connection = Connection(service)
            stack.enter_context(connection.socket)
            return connection

        yield connect


@pytest.fixture
def client(service, connect):
    service.put("a")
    return connect(service)
