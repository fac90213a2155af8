"""Replicas for a test's cluster, and failovers that lose what they had not received."""

from contextlib import contextmanager

from loadtest.benchmarks.rig.servers import Server, free_port, wait_until


@contextmanager
def replica_of(primary, nodes):
    bus = free_port()
    lines = ["cluster-enabled yes", f"cluster-port {bus}", "cluster-require-full-coverage no"]
    with Server(*lines) as replica:
        for node in nodes:
            node.call("CLUSTER", "MEET", "127.0.0.1", replica.port, bus)
        wait_until(lambda: replica.call("CLUSTER", "REPLICATE", primary.call("CLUSTER", "MYID")))
        wait_until(lambda: replica.client.info("replication")["master_link_status"] == "up")
        name = replica.call("CLUSTER", "MYID")
        wait_until(lambda: all(name in node.call("CLUSTER", "NODES") for node in nodes))
        yield replica


def cut_off(replica, primary):
    """From now on it gets nothing, and it has all that came before."""
    offset = primary.client.info("replication")["master_repl_offset"]
    wait_until(lambda: replica.client.info("replication")["master_repl_offset"] >= offset)
    primary.call("ACL", "SETUSER", "default", "-psync", "-sync")
    primary.call("CLIENT", "KILL", "TYPE", "replica")


def fail_over(primary, replica, nodes):
    primary.kill()
    replica.call("CLUSTER", "FAILOVER", "TAKEOVER")
    nodes[nodes.index(primary)] = replica

    def knows(node):
        return replica.port in [owner[1] for _, _, owner, *_ in node.call("CLUSTER", "SLOTS")]

    wait_until(lambda: all(map(knows, nodes)))
