"""Keeping users' ads for longer, once an edit has lengthened a cap; and forgetting them.

A user's key expires when no cap needs it any more. After such an edit, the shard's `extending` has
a mark and a cursor, and workers go through all users' keys a page at a time. A later edit sets a
new mark, and so starts that again.
"""

from adalloc.store.connection.shard import Shard
from adalloc.store.ledger.ledger import Days, Ledger

_PAGE, _PAGES_IN_A_TURN = 200, 10


async def extend_some(ledger: Ledger, shard: Shard, days: Days) -> None:
    users = shard.keys.stem + b"u:*"
    for _ in range(_PAGES_IN_A_TURN):
        if not (place := await shard.call("HGET", shard.keys.meta, "extending")):
            return
        mark, cursor = place.split(b":")
        cursor, keys = await shard.call("SCAN", cursor, "MATCH", users, "COUNT", _PAGE)
        next_place = b"" if cursor == b"0" else b"%b:%b" % (mark, cursor)
        await ledger.run(shard, "extend_caps", keys, [place, next_place], days)


async def forget_user(ledger: Ledger, user_id: str) -> None:
    """On every shard, which does not depend on how many there were when the ads were served."""
    for shard in ledger.shards:
        key = shard.keys.user(ledger.hash_user(user_id))
        await shard.call("DEL", key)
