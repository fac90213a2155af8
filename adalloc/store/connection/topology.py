"""Finding the server that holds a shard: the one named, a Sentinel's primary or a cluster node."""

import asyncio
import re
from functools import partial
from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from redis.asyncio.connection import AbstractConnection, Connection, SSLConnection, parse_url
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError, ResponseError

from adalloc.core.errors import InputError
from adalloc.store.connection.link import Link
from adalloc.store.connection.tls import NamedConnection

Address = tuple[str, int] | None  # None for a Unix socket

_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
_ASK_SECONDS = 1.0
_MAJORITY_SECONDS = 0.3  # after this, any answer will do


class Location(NamedTuple):
    config_epoch: int  # which Sentinels and cluster nodes raise with each failover
    address: Address


class Topology:
    """`redis://host:port,host:port/db`, `unix:///path` or `redis+sentinel://hosts/name/db`."""

    def __init__(self, url: str) -> None:
        try:
            self._parse(url)
        except ValueError:
            # The cause may quote the password, so it is left out.
            schemes = ", ".join(f"{scheme}://" for scheme in _SCHEMES)
            raise InputError(f"redis_url: is not a valid URL of {schemes}") from None
        self._is_cluster: bool | None = None if self._seeds and not self.sentinel_name else False
        self._links: dict[Address, Link] = {}  # to the seeds
        self._asks: set[asyncio.Task[Location | Exception]] = set()

    def _parse(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in _SCHEMES:
            raise ValueError(parts.scheme)
        scheme, _, sentinel = parts.scheme.partition("+")
        login, at, hosts = parts.netloc.rpartition("@")
        self.name = f"{parts.scheme}://{hosts}{parts.path}"  # without secrets, for messages
        path, self.sentinel_name = parts.path, ""
        if sentinel:
            self.sentinel_name, _, database = unquote(path).strip("/").partition("/")
            path = f"/{database}"
            if not self.sentinel_name:
                raise ValueError(path)
        seeds = [] if scheme == "unix" else [urlsplit(f"//{host}") for host in hosts.split(",")]
        default_port = 26379 if sentinel else 6379
        self._seeds = [(seed.hostname or "localhost", seed.port or default_port) for seed in seeds]
        self._given_names = [host for host, _ in self._seeds if not _is_an_address(host)]
        plain = f"{scheme}://{login}{at}{hosts.partition(',')[0]}{path}?{parts.query}"
        self._options: dict[str, Any] = dict(parse_url(plain))
        self._sentinel_password = self._options.pop("sentinel_password", None)
        try:
            self._connection(None)
        except (TypeError, RedisError) as error:  # an option that redis-py does not know
            raise ValueError from error

    def link(self, address: Address, identify: bool = False, **overrides: Any) -> Link:
        return Link(partial(self._connection, address, **overrides), identify)

    def _connection(self, address: Address, **overrides: Any) -> AbstractConnection:
        """It never retries or times out by itself, since its callers know their deadlines."""
        where = {"host": address[0], "port": address[1]} if address else {}
        defaults = {"socket_timeout": None, "driver_info": None}
        options: dict[str, Any] = defaults | self._options | where | overrides
        options["protocol"] = 2  # replies are read raw, and a newer one shapes them differently
        kind = options.pop("connection_class", Connection)
        if kind is SSLConnection and address and _is_an_address(address[0]):
            return NamedConnection([*self._given_names, address[0]], **options)
        connection: AbstractConnection = kind(**options)
        return connection

    async def locate(self, slot: int) -> Location:
        """One that is cut off still names the former primary. So ask all, and trust the newest."""
        if self._is_cluster is False and not self.sentinel_name:
            return Location(0, self._seeds[0] if self._seeds else None)
        waiting = asks = {asyncio.create_task(self._ask(seed, slot)) for seed in self._seeds}
        self._asks = {ask for ask in self._asks if not ask.done()} | asks
        found: list[Location] = []
        loop = asyncio.get_running_loop()
        enough_at = loop.time() + _MAJORITY_SECONDS
        while waiting and 2 * len(found) <= len(asks) and not (found and loop.time() >= enough_at):
            _, waiting = await asyncio.wait(
                waiting,
                timeout=enough_at - loop.time() if found else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            replies = [ask.result() for ask in asks - waiting if not ask.cancelled()]
            found = [reply for reply in replies if isinstance(reply, Location)]
        if not found:
            causes = (each for each in replies if not isinstance(each, Location | TimeoutError))
            raise next(causes, RedisConnectionError("no server answered in time"))
        newest = max(found)
        if self._is_cluster is None and newest.address:
            self._is_cluster, self._seeds = False, [newest.address]
        return newest

    async def close(self) -> None:
        for ask in self._asks:
            ask.cancel()
        while self._links:
            await self._links.popitem()[1].close()

    async def _ask(self, seed: tuple[str, int], slot: int) -> Location | Exception:
        login = {"username": None, "password": self._sentinel_password, "db": 0}
        if seed not in self._links:
            self._links[seed] = self.link(seed, False, **login if self.sentinel_name else {})
        try:
            async with asyncio.timeout(_ASK_SECONDS):
                if self.sentinel_name:
                    return await self._ask_sentinel(self._links[seed])
                return await self._ask_node(self._links[seed], seed, slot)
        except (RedisError, OSError) as error:
            return error

    async def _ask_sentinel(self, link: Link) -> Location:
        # During a failover, only the second of these names the new primary.
        questions = ("MASTER", "GET-MASTER-ADDR-BY-NAME")
        try:
            state, (host, port) = await link.send(
                [("SENTINEL", question, self.sentinel_name) for question in questions]
            )
        except ResponseError as error:
            raise ResponseError(
                f"Sentinel names no primary for {self.sentinel_name!r}: {error}"
            ) from None
        fields = dict(zip(state[::2], state[1::2], strict=True))
        return Location(int(fields[b"config-epoch"]), (host.decode(), int(port)))

    async def _ask_node(self, link: Link, seed: tuple[str, int], slot: int) -> Location:
        try:
            state, ranges = await link.send([("CLUSTER", "INFO"), ("CLUSTER", "SLOTS")])
        except ResponseError:
            if self._is_cluster:
                raise
            # No cluster: the server that is listed first is the one.
            return Location(-self._seeds.index(seed) if seed in self._seeds else -1, seed)
        self._is_cluster = True
        owner = None
        for first, last, *nodes in ranges:
            addresses = [((host or b"").decode() or seed[0], port) for host, port, *_ in nodes]
            self._seeds += [address for address in addresses if address not in self._seeds]
            owner = addresses[0] if first <= slot <= last else owner
        if owner is None:
            raise RedisConnectionError(f"no node of the cluster serves slot {slot}")
        return Location(int(re.findall(rb"cluster_current_epoch:(\d+)", state)[0]), owner)


def _is_an_address(host: str) -> bool:
    try:
        return ip_address(host) is not None
    except ValueError:
        return False
