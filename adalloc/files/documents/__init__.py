"""Text, JSON and YAML, read into records that know their lines."""
