"""The `adalloc` command: each subcommand reads arguments, calls one program and prints."""
