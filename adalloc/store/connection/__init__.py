"""Finding a shard's server, talking to it and loading scripts; the embedded server."""
