"""How the service is set up, and the limits on what it accepts."""

from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path

from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.sampling import DEFAULT_SAMPLE_SIZE
from service.tokens import Token

MAX_HEAD_BYTES = 64 * 2**10
MAX_BODY_BYTES = 8 * 2**20
MAX_BIDS = 10_000
MAX_BATCH = 1000
PRIVATE_NETWORKS = (
    *("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "127.0.0.0/8", "169.254.0.0/16"),
    *("fc00::/7", "fe80::/10", "::1/128"),
)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class ServiceOptions:
    host: str = "127.0.0.1"
    port: int = 8000
    workers: int = 1
    rule: Rule = field(default_factory=lambda: Rule.named("adaptive"))
    token: str | None = field(default=None, repr=False)
    admin_token: str | None = field(default=None, repr=False)
    tokens: tuple[Token, ...] = ()
    trusted_proxies: tuple[str, ...] = PRIVATE_NETWORKS
    keep_alive: float = 75.0
    drain_for: float = 0.0
    allowed_hosts: tuple[str, ...] = ()
    notice: str | None = None
    deadline: float = 0.25
    max_waiting: int = 4096  # decisions that a worker lets wait for the store
    refresh_every: float = 0.1
    watch_every: float = 0.25  # for a failover
    private_attributes: tuple[str, ...] = ()
    event_log: Path | None = None
    event_log_keep: float | None = None
    public_url: str = ""  # under which pages reach it
    page_origins: tuple[str, ...] = ()
    page_rate: float = 10.0
    currency: str = "USD"
    max_bid_cpm: float = 100.0
    demo_page: bool = False
    price_every: float | None = None  # None where the pricing job runs elsewhere
    sample_size: int = DEFAULT_SAMPLE_SIZE
