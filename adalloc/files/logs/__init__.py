"""Impression logs, parsed once into flat files that are then read a slice at a time."""

from adalloc.files.logs.loading import open_log
from adalloc.files.logs.log import ImpressionLog

__all__ = ["ImpressionLog", "open_log"]
