import ssl
from contextlib import nullcontext

import pytest
import trustme

from adalloc.store.errors import StoreError
from loadtest.benchmarks.rig.servers import cluster
from tests.support.proxy import Proxy


@pytest.mark.parametrize(("certified", "works"), [("localhost", True), ("other.example", False)])
def test_a_node_that_announces_its_address_is_verified_by_the_given_name(
    start, tmp_path, certified, works
):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(certified).configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with cluster(1) as [node], Proxy(node.port, tls) as proxy:
        announced = "cluster-announce-ip", "127.0.0.1", "cluster-announce-port", proxy.port
        node.call("CONFIG", "SET", *announced)
        url = f"rediss://localhost:{proxy.port}?ssl_ca_certs={tmp_path}/ca.pem"
        with nullcontext() if works else pytest.raises(StoreError, match="certificate"):
            service = start(url)
            service.put("a")
            assert service.winner({"a": 1}) == "a"
