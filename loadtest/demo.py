"""The service, the pricing job and synthetic traffic, on throw-away data."""

import signal
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from itertools import chain

from loadtest.arrivals import send_at_rate
from loadtest.bodies import bodies
from loadtest.target import own_service
from loadtest.workload import CAPPED_SHARE, amounts_as_json
from replay.market import SyntheticMarket

_RATE = 400


def run_demo(port: int, seconds: float, on_ready: Callable[[str], None]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up then too
    market = SyntheticMarket(int(_RATE * seconds))
    campaigns = market.campaigns(CAPPED_SHARE)
    ids = [campaign.id for campaign in campaigns]
    with own_service(port=port, price_every="5s") as service:
        end = datetime.now(UTC) + timedelta(seconds=seconds)
        flown = [c.with_changes({"name": f"Synthetic {c.id}", "end": end}) for c in campaigns]
        for campaign in flown:
            service.ask("PUT", f"/campaigns/{campaign.id}", vars(campaign))
        on_ready(service.url)
        # One at a time, since a pause to encode a whole block would be followed by a burst.
        each = (
            block.slice(row, row + 1) for block in market.blocks(0) for row in range(len(block))
        )
        bids = chain.from_iterable(amounts_as_json(impression, ids) for impression in each)
        send_at_rate(service.url, bodies(bids), _RATE)
