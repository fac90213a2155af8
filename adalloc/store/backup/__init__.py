"""The ledger as one file, which Redis and Valkey of any version can take back."""

from adalloc.store.backup.file import Backup, Key, in_present_format, read_backup
from adalloc.store.backup.restoring import restore
from adalloc.store.backup.taking import back_up, take_backup

__all__ = ["Backup", "Key", "back_up", "in_present_format", "read_backup", "restore", "take_backup"]
