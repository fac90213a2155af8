"""What a solve hands to the service."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Prices:
    """The lists hold one entry for each campaign, by number."""

    version: int = 0
    published_at: float | None = None
    gap: float | None = None
    solve_seconds: float | None = None
    sample_size: int = 0
    base_price: list[float] = field(default_factory=list)
    # The smoothed dual's prices. They differ from the base price where bids tie, and say who
    # needs the tied impressions more.
    soft_price: list[float] = field(default_factory=list)
    # The budget per traffic second that the base price was solved for. Zero means unpriced.
    priced_rate: list[float] = field(default_factory=list)
    typical: list[float] = field(default_factory=list)
    # The budget per traffic second that the LP found impressions for. None where it had no say.
    delivery_rate: list[float | None] = field(default_factory=list)
