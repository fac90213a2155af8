"""All that knows Redis: keys, Lua scripts and the embedded server."""
