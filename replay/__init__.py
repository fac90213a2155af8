"""A log through the rules, offline; synthetic markets; the report."""
