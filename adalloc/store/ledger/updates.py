"""What has changed on a shard since a worker last looked."""

from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.ledger import Ledger
from adalloc.store.rows import Update as Update


async def read_update(ledger: Ledger, shard: Shard, since_sequence: int, patience: float) -> Update:
    """It fails where a charge would, as when too few replicas answer."""
    keys, arguments = shard.keys.fixed, [ledger.context(), since_sequence]
    return Update(*await shard.run("update", keys, arguments, replicated=True, patience=patience))


async def count_decisions(ledger: Ledger) -> int:
    counts = [await shard.call("HGET", shard.keys.meta, "decisions") for shard in ledger.shards]
    return sum(int(count or 0) for count in counts)
