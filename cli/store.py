"""Getting from the settings to an open ledger."""

from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from adalloc.store.backup import in_present_format, restore, take_backup
from adalloc.store.connection.embedded import EmbeddedStore, FolderInUseError
from adalloc.store.errors import LostLedgerError, NoLedgerError
from adalloc.store.ledger.ledger import Ledger, StoreOptions
from adalloc.store.ledger.marker import LedgerMarker
from cli.settings import DEFAULT_DATA_DIR, Settings


class Store(NamedTuple):
    options: StoreOptions
    marker: LedgerMarker
    ledger_id: str | None  # the setting
    embedded: EmbeddedStore | None = None  # where this process runs it

    @asynccontextmanager
    async def ledger(self, create: bool = False, migrate: bool = True) -> AsyncIterator[Ledger]:
        """Only with `create` does opening it change anything. It may then be migrated too."""
        expected = self.ledger_id or self.marker.recall()
        try:
            ledger = await Ledger.open(
                self.options, create=create, expected_id=expected, migrate=create and migrate
            )
        except LostLedgerError as error:
            if self.ledger_id:
                check = "check it and redis_url first. If both are right,"
                raise LostLedgerError(f"ledger_id is {self.ledger_id}; {check} {error}") from None
            if expected:
                advice = f"To start over with no spend, delete {self.marker.path}"
                raise LostLedgerError(f"{error}. {advice}") from None
            raise
        async with ledger:
            if create:
                self.marker.remember(ledger.identity.id)
            yield ledger

    @asynccontextmanager
    async def ledger_to_read(self) -> AsyncIterator[Ledger]:
        """An older release may be running on an older format. Then this is a throw-away copy."""
        async with self.ledger() as ledger:
            if not await ledger.needs_migration():
                yield ledger
                return
            backup = in_present_format(await take_backup(ledger))
        with TemporaryDirectory() as folder, EmbeddedStore(Path(folder)) as embedded:
            await restore(backup, StoreOptions(embedded.url), ledger.clock, replace=False)
            async with await Ledger.open(StoreOptions(embedded.url)) as copy:
                yield copy


@contextmanager
def open_store(settings: Settings, create: bool = False, alone: bool = False) -> Iterator[Store]:
    """The store of `redis_url`, else the data folder's. A running one is joined, unless `alone`."""
    if settings.redis_url:
        options = settings.store_options(settings.redis_url)
        yield Store(
            options, LedgerMarker(settings.data_dir, options, embedded=False), settings.ledger_id
        )
        return
    folder = settings.data_dir or DEFAULT_DATA_DIR
    if settings.ledger_id and not create and not folder.is_dir():
        raise LostLedgerError(f"ledger_id is {settings.ledger_id}, but there is no {folder}")
    if not create and not folder.is_dir():
        raise NoLedgerError(f"data_dir: there is no {folder}; give --data-dir or --redis-url")
    embedded = EmbeddedStore(folder, settings.fsync)
    options = settings.store_options(embedded.url)
    with ExitStack() as stack:
        try:
            running: EmbeddedStore | None = stack.enter_context(embedded)
        except FolderInUseError:
            if alone:
                raise
            running = None
        yield Store(
            options, LedgerMarker(folder, options, embedded=True), settings.ledger_id, running
        )
