"""Reading back a shard's terms, which say who a campaign was where the catalog cannot."""

from collections.abc import Iterable
from typing import Any

import msgspec

from adalloc.store.connection.shard import Shard


async def read_terms(shard: Shard, numbers: Iterable[int]) -> list[dict[str, Any]]:
    stored = await shard.call("HMGET", shard.keys.terms, *numbers)
    return [_last_map(packed) for packed in stored if packed]


def _last_map(packed: bytes) -> dict[str, Any]:
    """Terms are two MessagePack maps end to end: the rules, and then everything. With 0x92 in front
    they decode as a list of two. Format 1 has only one map."""
    try:
        return dict(msgspec.msgpack.decode(b"\x92" + packed)[1])
    except msgspec.DecodeError:
        return dict(msgspec.msgpack.decode(packed))
