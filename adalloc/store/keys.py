"""The names of the ledger's keys. They are part of the stored format.

    meta                        the format, the ledger's id and counters
    terms, accounts, changed    each campaign's limits; its money; the order of changes
    hours                       past delivery by the quarter of an hour; an account holds its latest
    staged:ID, pages            a large edit before and after it is certain
    catalog, edits              the entries, and the version that last edited each
    next-catalog                the catalog that a large edit is building
    holds, lapses, h:ID         open holds, their deadlines, and ended ones
    d:HASH, u:HASH              a decision's record and a user's recent ads, which both expire
    baseline, workers, awaited  the accounts as an epoch found them, and who must report
    short                       campaigns whose slice wants more
    job, questions, f:ID        the pricing job's sign of life, and forecasts

The accounts of older formats are padded, and their shorter rows and holds are still read. Format 3
lacks who paid for delivery and the terms of an ad. It kept counts by creative in the sorted set
`creatives`, which is moved a page at a time. Format 2 also lacks rates, targeting, attributes,
creatives and the counts behind show rates. Format 1 kept past hours in the hash `delivery`, which
is moved too, and named the fields of a hold.
"""

from functools import cache
from itertools import count

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

FORMAT = 4
MAX_SHARDS = 256
# What every script is given, before any keys of its own.
FIXED_KEYS = ("meta", "terms", "accounts", "changed", "hours", "holds", "lapses", "short")

_GOLDEN_RATIO = 0.6180339887


@cache
def hash_tag(shard: int) -> str:
    """A tag whose cluster slot is far from those of the shards before it.

    Steps of the golden ratio spread any number of shards evenly over the nodes' slot ranges.
    """
    wanted = (0.15 + shard * _GOLDEN_RATIO) % 1 * REDIS_CLUSTER_HASH_SLOTS
    tags = (f"{shard}.{salt}" for salt in count())
    return next(tag for tag in tags if abs(key_slot(tag.encode()) - wanted) < 16)


class Keys:
    """One shard's keys. Ids that users chose appear in them only as hashes."""

    def __init__(self, prefix: str, shard: int) -> None:
        tag = hash_tag(shard)
        self.slot = key_slot(tag.encode())
        # No version in this name, so that every release finds the format in the same place.
        self.meta = f"{prefix}:{{{tag}}}:meta".encode()
        # Later formats have kept the names of format 1, but for the past hours.
        self.stem = f"{prefix}:v1:{{{tag}}}:".encode()

        self.terms = self.stem + b"terms"
        self.accounts = self.stem + b"accounts"
        self.changed = self.stem + b"changed"
        self.hours = self.stem + b"hours"
        self.holds = self.stem + b"holds"
        self.lapses = self.stem + b"lapses"
        self.short = self.stem + b"short"
        self.baseline = self.stem + b"baseline"
        self.workers = self.stem + b"workers"
        self.awaited = self.stem + b"awaited"
        self.edit_pages = self.stem + b"pages"
        self.format_1_hours = self.stem + b"delivery"
        self.format_3_creatives = self.stem + b"creatives"
        self.fixed: tuple[bytes, ...] = tuple(getattr(self, name) for name in FIXED_KEYS)

        # Only on the home shard.
        self.catalog = self.stem + b"catalog"
        self.next_catalog = self.stem + b"next-catalog"
        self.edits = self.stem + b"edits"
        self.prices = self.stem + b"prices"
        self.lease = self.stem + b"lease"
        self.curve = self.stem + b"curve"
        self.sample = self.stem + b"sample"
        self.history = self.stem + b"history"
        self.traffic = self.stem + b"traffic"
        self.job = self.stem + b"job"
        self.questions = self.stem + b"questions"
        self.answered = self.stem + b"answered"

    def record(self, impression: int) -> bytes:
        return b"%bd:%024x" % (self.stem, impression)

    def user(self, user: int) -> bytes:
        return b"%bu:%016x" % (self.stem, user)

    def staged_pages(self, name: str) -> bytes:
        return self.stem + b"staged:" + name.encode()

    def forecast(self, id: str) -> bytes:
        return self.stem + b"f:" + id.encode()

    def ended_hold(self, hold: str) -> bytes:
        return self.stem + b"h:" + hold.encode()
