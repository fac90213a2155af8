"""One worker's parts. The routes use them, and `runtime/upkeep.py` keeps them current."""

import asyncio
from collections import Counter
from functools import partial
from math import inf

from adalloc.core.campaigns.campaign import Campaign
from adalloc.store.catalog.editor import Editor
from adalloc.store.ledger.ledger import Ledger
from service.decision.decider import Decider
from service.decision.events import Events
from service.decision.notices import Notices
from service.decision.requests import RequestReader
from service.decision.settling import Settler
from service.events.writer import Writer
from service.metrics import Metrics
from service.openrtb.bidder import Bidder
from service.options import ServiceOptions
from service.phase import Phase, SharedPhase
from service.state.mirror import Mirror
from service.state.sampler import Sampler


class Worker:
    def __init__(
        self,
        ledger: Ledger,
        options: ServiceOptions,
        metrics: Metrics,
        name: str,
        phase: SharedPhase | None = None,
    ) -> None:
        """No other worker of the ledger has its `name`, but one that replaces it does."""
        self.phase = SharedPhase(Phase.SERVING) if phase is None else phase
        self.is_ready = asyncio.Event()
        self.ledger = ledger
        self.options = options
        self.metrics = metrics
        self.reader = RequestReader(ledger)
        self.mirror = Mirror(ledger, name, self.reader.key_of, partial(metrics.add, "store_falls"))
        self.sampler = Sampler(self.mirror, options.sample_size, options.private_attributes)
        self.event_writer, events = None, None
        if folder := options.event_log:
            self.event_writer = Writer(folder, options.event_log_keep, ledger.clock, metrics)
            events = Events(self.mirror, self.event_writer, options.private_attributes)
        self.decider = Decider(self.mirror, self.sampler, metrics, options, events)
        self.settler = Settler(self.mirror, metrics, events)
        self.notices = Notices(self.mirror, self.settler, metrics)
        self.bidder = Bidder(self.reader, self.decider, options)
        self.editor = Editor(self.mirror.catalog)
        self.warnings: dict[int, tuple[Campaign, list[str]]] = {}  # by number, and of which terms
        self.alarm_counts = -inf, Counter[str]()  # when, and by kind
