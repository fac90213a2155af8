"""One shard's charges. Those that wait together share a round trip; none waits for a timer."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from math import ceil, inf

from adalloc.logs import log
from adalloc.store.charges import Charge, Reply, give_back, send_charges
from adalloc.store.errors import StoreError, UncheckedError, UnreachableError
from adalloc.store.rows import Undecided
from adalloc.store.shard import Shard
from service.runtime.metrics import Metrics
from service.state.mirror import Mirror

# With several calls under way, Redis works on one while the worker prepares the next.
_CALLS_AT_ONCE = 2
_CHARGES_WORTH_A_CALL = 16
_CHARGES_IN_A_CALL = 128
_RETRY_PAUSE = 0.005
_COMPLAINT_PAUSE = 10.0

OnReply = Callable[[Reply], None]
_Waiting = tuple[Charge, float, OnReply]


class Charger:
    def __init__(self, mirror: Mirror, shard: Shard, metrics: Metrics) -> None:
        self.shard = shard
        self._mirror = mirror
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[_Waiting] = deque()
        self._senders: set[asyncio.Task[None]] = set()
        self._sending = 0
        self._next_complaint = 0.0
        self._about_to_send = 0
        self._to_give_back: list[tuple[float, Charge]] = []  # with the time of abandoning

    def submit(self, charge: Charge, deadline: float) -> asyncio.Future[Reply]:
        """The ledger's reply, or UNAVAILABLE by `deadline` on the event loop's clock."""
        reply: asyncio.Future[Reply] = self._loop.create_future()
        self.submit_then(
            charge, deadline, lambda it: None if reply.done() else reply.set_result(it)
        )
        return reply

    def submit_then(self, charge: Charge, deadline: float, on_reply: OnReply) -> None:
        """The same without a future. `on_reply` is called once, and must not raise."""
        self._waiting.append((charge, deadline, on_reply))
        if (
            self._sending < _CALLS_AT_ONCE
            and len(self._waiting) > self._about_to_send * _CHARGES_WORTH_A_CALL
        ):
            self._about_to_send += 1
            self._sending += 1
            sender = self._loop.create_task(self._send_waiting())
            self._senders.add(sender)
            sender.add_done_callback(self._senders.discard)

    async def send(
        self, charges: Sequence[Charge], deadline: float, distinct: bool = False
    ) -> list[Reply]:
        """One call for all of `charges`. It is repeated while that may help and there is time."""
        mirror = self._mirror
        try:
            async with asyncio.timeout_at(deadline):
                while mirror.problems[self.shard.index] is None:
                    mirror.now()  # the call may fall on the other side of midnight
                    context = mirror.ledger.context(
                        mirror.days,
                        version=mirror.version,
                        distinct=distinct,
                        seen=int(mirror.spend.seen[self.shard.index]),
                    )
                    try:
                        replies, accounts = await send_charges(self.shard, charges, context)
                    except UncheckedError:
                        await asyncio.sleep(_RETRY_PAUSE)
                    except UnreachableError:
                        self._metrics.add("store_errors")
                        await asyncio.sleep(_RETRY_PAUSE)
                    else:
                        mirror.spend.absorb(self.shard.index, accounts)
                        mirror.own_charges[self.shard.index] += len(charges)
                        return replies
        except TimeoutError:
            self._metrics.add("store_errors")
        except StoreError as error:
            self._metrics.add("store_errors")
            if self._loop.time() >= self._next_complaint:
                self._next_complaint = self._loop.time() + _COMPLAINT_PAUSE
                log.error("a charge failed", shard=self.shard.index, cause=str(error))
        return [Undecided.UNAVAILABLE] * len(charges)

    def abandon(self, charge: Charge) -> None:
        """The answer will not be sent, so the charge must not stand.

        Nothing is sent to a shard that is known to be down, which bounds this list.
        """
        if charge.sent:
            self._to_give_back.append((self._mirror.ledger.clock(), charge))

    async def give_back_abandoned(self) -> None:
        mirror = self._mirror
        while self._to_give_back:
            taken = self._to_give_back[:_CHARGES_IN_A_CALL]
            charges = [charge for _, charge in taken]
            del self._to_give_back[:_CHARGES_IN_A_CALL]
            try:
                await give_back(mirror.ledger, self.shard, charges, mirror.days)
            except BaseException:
                self._to_give_back += taken
                raise
            # Past the retry window the ledger no longer knows whether the charge was made.
            oldest = mirror.ledger.clock() - mirror.ledger.options.retry_seconds
            in_time = sum(abandoned_at > oldest for abandoned_at, _ in taken)
            self._metrics.add("charges_given_back", in_time)
            self._report_in_doubt(len(taken) - in_time)

    async def drain(self) -> None:
        await asyncio.gather(*self._senders)
        try:
            await asyncio.wait_for(self.give_back_abandoned(), 2)
        except (StoreError, TimeoutError):
            self._report_in_doubt(len(self._to_give_back))

    def _report_in_doubt(self, count: int) -> None:
        if count:
            self._metrics.add("charges_in_doubt", count)
            log.error("charges may stand whose answers were not sent", count=count)

    async def _send_waiting(self) -> None:
        self._about_to_send -= 1
        try:
            while self._waiting:
                share = ceil(len(self._waiting) / (self._about_to_send + 1))
                await self._send_call(
                    [self._waiting.popleft() for _ in range(min(share, _CHARGES_IN_A_CALL))]
                )
        finally:
            self._sending -= 1

    async def _send_call(self, waiting: list[_Waiting]) -> None:
        call = _Call(self._loop, waiting)
        replies: list[Reply] = [Undecided.UNAVAILABLE] * len(waiting)
        try:
            replies = await self.send(call.charges, max(call.deadlines))
        finally:
            call.end(replies)


class _Call:
    """It goes on until its last deadline, and each caller waits only until its own.

    Once ended it is in no cycle of references, or the collector would stall decisions to free it.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, waiting: list[_Waiting]) -> None:
        self.charges, self.deadlines, self._listeners = zip(*waiting, strict=True)
        self._loop = loop
        self._given_up_until = -inf
        self._set_timer(min(self.deadlines))

    def end(self, replies: list[Reply]) -> None:
        self._timer.cancel()
        del self._timer
        for deadline, on_reply, reply in zip(self.deadlines, self._listeners, replies, strict=True):
            if deadline > self._given_up_until:
                on_reply(reply)

    def _set_timer(self, deadline: float) -> None:
        self._timer = self._loop.call_at(deadline, self._give_up_until, deadline)

    def _give_up_until(self, now: float) -> None:
        for deadline, on_reply in zip(self.deadlines, self._listeners, strict=True):
            if self._given_up_until < deadline <= now:
                on_reply(Undecided.UNAVAILABLE)
        self._given_up_until = now
        if later := [deadline for deadline in self.deadlines if deadline > now]:
            self._set_timer(min(later))
