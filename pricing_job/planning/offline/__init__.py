"""The LP of a whole log, which needs no forecast."""
