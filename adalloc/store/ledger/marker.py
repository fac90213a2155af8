"""A note in the data folder of which ledger a store held.

Without it, a store that came back empty would look like a new one, and every budget like fresh.
"""

from hashlib import sha256
from pathlib import Path

from adalloc.core.errors import AdallocError
from adalloc.store.connection.topology import Topology
from adalloc.store.ledger.ledger import StoreOptions


class LedgerMarker:
    def __init__(self, folder: Path | None, options: StoreOptions, embedded: bool) -> None:
        store = "embedded" if embedded else Topology(options.url).name
        name = sha256(f"{store} {options.prefix}".encode()).hexdigest()[:12]
        self.path = folder and folder / f"ledger-{name}.id"

    def recall(self) -> str | None:
        return self.path.read_text().strip() if self.path and self.path.exists() else None

    def remember(self, ledger_id: str) -> None:
        if self.path is None or self.recall() == ledger_id:
            return
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.write_text(f"{ledger_id}\n")
        except OSError as error:
            raise AdallocError(f"data_dir: cannot write {self.path}: {error.strerror}") from None
