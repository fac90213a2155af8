"""How uvicorn runs the service. The benchmark runs its baselines the same way."""

from typing import Any

UVICORN_SETTINGS: dict[str, Any] = {
    "interface": "asgi3",
    "http": "httptools",
    "ws": "none",
    "lifespan": "off",
    "log_config": None,
    "access_log": False,
    "proxy_headers": False,
    "server_header": False,
    "timeout_keep_alive": 75,
    "timeout_graceful_shutdown": 10,
}
