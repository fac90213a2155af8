"""Throw-away Redis servers on loopback: single, replicated, under Sentinel, or in a cluster."""

import socket
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.crc import REDIS_CLUSTER_HASH_SLOTS
from redis.retry import Retry

from adalloc.store.connection.embedded import server_binary

PRIMARY_NAME = "ledger"

_recent_ports: deque[int] = deque(maxlen=100)


def wait_until(
    condition: Callable[[], object], what: str = "a condition", seconds: float = 60
) -> None:
    give_up_at = time.monotonic() + seconds
    while time.monotonic() < give_up_at:
        with suppress(RedisError):
            if condition():
                return
        time.sleep(0.02)
    raise TimeoutError(f"gave up waiting for {what}")


def free_port() -> int:
    """None of the last few again, as their servers may not listen yet."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = int(listener.getsockname()[1])
        if port not in _recent_ports:
            _recent_ports.append(port)
            return port


class Server:
    """`lines` are added to its configuration file."""

    def __init__(self, *lines: str, binary: Path | None = None, sentinel: bool = False) -> None:
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client: Any = Redis("127.0.0.1", self.port, protocol=2, retry=Retry(NoBackoff(), 0))
        self._temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self._temporary.name)
        storage = (
            []
            if sentinel
            else ['save ""', "appendonly yes", "appendfsync no", "repl-diskless-sync-delay 0"]
        )
        settings = [f"port {self.port}", "bind 127.0.0.1", "logfile server.log", *storage, *lines]
        (self.folder / "server.conf").write_text("\n".join(settings) + "\n")
        self._command = [str(binary or server_binary()), "server.conf", *["--sentinel"] * sentinel]

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.client.close()
        self._temporary.cleanup()

    def start(self) -> None:
        # SIGXFSZ stays ignored, so that a limit on file size acts as a full disk would.
        self.process = subprocess.Popen(self._command, cwd=self.folder, restore_signals=False)
        wait_until(self.client.ping, f"the server on port {self.port}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def call(self, *command: object) -> Any:
        return self.client.execute_command(*command)


@contextmanager
def replicated() -> Iterator[tuple[str, Server, Server, Server]]:
    """A URL that goes through Sentinel; the primary, its replica and the Sentinel."""
    with Server() as primary, Server(f"replicaof 127.0.0.1 {primary.port}") as replica:
        primary.call("SET", "replicated", 1)
        wait_until(lambda: primary.call("WAIT", 1, 100) == 1, "the replica")
        watch = [
            f"sentinel monitor {PRIMARY_NAME} 127.0.0.1 {primary.port} 1",
            f"sentinel down-after-milliseconds {PRIMARY_NAME} 1000",
        ]
        with Server(*watch, sentinel=True) as sentinel:
            wait_until(
                lambda: (
                    b"ok" in next(iter(sentinel.call("SENTINEL", "REPLICAS", PRIMARY_NAME)), [])
                ),
                "Sentinel",
            )
            yield (
                f"redis+sentinel://127.0.0.1:{sentinel.port}/{PRIMARY_NAME}",
                primary,
                replica,
                sentinel,
            )


@contextmanager
def cluster(size: int = 3, *more_lines: str) -> Iterator[list[Server]]:
    """Primaries with equal ranges of slots."""
    with ExitStack() as stack:
        nodes, buses = [], []
        for number in range(size):
            buses.append(free_port())
            lines = [
                "cluster-enabled yes",
                f"cluster-port {buses[-1]}",
                "cluster-require-full-coverage no",
            ]
            nodes.append(stack.enter_context(Server(*lines, *more_lines)))
            first, after = (
                REDIS_CLUSTER_HASH_SLOTS * edge // size for edge in (number, number + 1)
            )
            nodes[-1].call("CLUSTER", "ADDSLOTSRANGE", first, after - 1)
            nodes[-1].call("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
            for earlier, bus in zip(nodes[:-1], buses, strict=False):
                nodes[-1].call("CLUSTER", "MEET", "127.0.0.1", earlier.port, bus)

        def is_whole(node: Server) -> bool:
            return (
                b"cluster_state:ok" in node.call("CLUSTER", "INFO")
                and len(node.call("CLUSTER", "SLOTS")) == size
            )

        wait_until(lambda: all(map(is_whole, nodes)), "the cluster")
        yield nodes


def owner_of(slot: int, nodes: list[Server]) -> Server:
    ranges = nodes[0].call("CLUSTER", "SLOTS")
    port = next(primary[1] for first, last, primary, *_ in ranges if first <= slot <= last)
    return next(node for node in nodes if node.port == port)


def migrate_slot(slot: int, nodes: list[Server]) -> None:
    """To the next node, key by key, as `redis-cli --cluster reshard` does."""
    source = owner_of(slot, nodes)
    target = nodes[(nodes.index(source) + 1) % len(nodes)]
    source_id, target_id = (node.call("CLUSTER", "MYID") for node in (source, target))
    target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, 100):
        source.call("MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", *keys)
    for node in dict.fromkeys([target, source, *nodes]):
        node.call("CLUSTER", "SETSLOT", slot, "NODE", target_id)
