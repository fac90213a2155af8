"""What can go wrong with the store."""

from adalloc.core.errors import AdallocError


class StoreError(AdallocError):
    """The store did not do what was asked, or did not say whether it did."""


class UnreachableError(StoreError):
    """No answer came. The command may have run, and asking again may help."""


class DisconnectedError(UnreachableError):
    """The connection was cut or refused. A new one shows at once whether the server is there."""


class MigratingError(UnreachableError):
    """The shard's cluster slot is on its way to another node."""


class UncheckedError(UnreachableError):
    """The shard may have lost writes, and must be checked before it moves money again."""


class FullError(StoreError):
    """The store is out of memory."""


class LedgerError(StoreError):
    """The store answers, but does not hold the ledger that it should."""


class LostLedgerError(LedgerError):
    """The store is empty, or holds another ledger than it did."""


class NoLedgerError(LedgerError):
    """The store has never held a ledger, as far as anyone here knows."""
