"""Campaign files and impression logs, read into core types."""
