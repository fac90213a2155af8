"""One shard's charges. Those that wait together share a round trip; none waits for a timer."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import ceil, inf
from typing import Any

from adalloc.logs import log
from adalloc.store.charges import (
    Charge,
    Reply,
    charge_command,
    give_back,
    read_replies,
    send_charges,
)
from adalloc.store.errors import StoreError, UncheckedError, UnreachableError
from adalloc.store.rows import Undecided
from adalloc.store.shard import Shard
from service.decision.calls import Call, Calls, OnReply, Waiting
from service.runtime.metrics import Metrics
from service.state.mirror import Mirror

# With several calls under way, Redis works on one while the worker prepares the next.
_CALLS_AT_ONCE = 2
_CHARGES_WORTH_A_CALL = 16
_CHARGES_IN_A_CALL = 128
_RETRY_PAUSE = 0.005
_COMPLAINT_PAUSE = 10.0


class Charger:
    def __init__(self, mirror: Mirror, shard: Shard, metrics: Metrics) -> None:
        self.shard = shard
        self._mirror = mirror
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[Waiting] = deque()
        self._is_about_to_send = False
        self._calls = Calls()
        self._senders: set[asyncio.Task[None]] = set()
        self._next_complaint = 0.0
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
        if not self._is_about_to_send:
            self._is_about_to_send = True
            self._loop.call_soon(self._send_waiting)

    async def send(
        self, charges: Sequence[Charge], deadline: float, distinct: bool = False
    ) -> list[Reply]:
        """One call for all of `charges`. It is repeated while that may help and there is time."""
        try:
            async with asyncio.timeout_at(deadline):
                while self._mirror.problems[self.shard.index] is None:
                    try:
                        outcome = await send_charges(self.shard, charges, self._context(distinct))
                    except UncheckedError:
                        await asyncio.sleep(_RETRY_PAUSE)
                    except UnreachableError:
                        self._metrics.add("store_errors")
                        await asyncio.sleep(_RETRY_PAUSE)
                    else:
                        return self._take_up(*outcome)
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
        while self._waiting or self._calls:
            await asyncio.sleep(_RETRY_PAUSE)
        try:
            await asyncio.wait_for(self.give_back_abandoned(), 2)
        except (StoreError, TimeoutError):
            self._report_in_doubt(len(self._to_give_back))

    def _report_in_doubt(self, count: int) -> None:
        if count:
            self._metrics.add("charges_in_doubt", count)
            log.error("charges may stand whose answers were not sent", count=count)

    def _send_waiting(self) -> None:
        self._is_about_to_send = False
        while self._waiting and (free := _CALLS_AT_ONCE - len(self._calls)):
            count = len(self._waiting)
            share = ceil(count / free) if count > _CHARGES_WORTH_A_CALL else count
            call = Call([self._waiting.popleft() for _ in range(min(share, _CHARGES_IN_A_CALL))])
            self._calls.add(call)
            if not self._send_on_line(call):
                self._send_with_care(call)

    def _send_on_line(self, call: Call) -> bool:
        if self._mirror.problems[self.shard.index] or not (line := self.shard.line()):
            return False
        with suppress(Exception):  # the careful way meets the same fault, and ends the call
            command = charge_command(self.shard, call.charges, self._context())
            line.send(command, partial(self._on_line_reply, call))
            call.line = line
        return call.line is not None

    def _on_line_reply(self, call: Call, raw: list[Any] | Exception) -> None:
        call.line, replies = None, None
        if isinstance(raw, Exception):
            self._metrics.add("store_errors", isinstance(raw, ConnectionError))
            return self._end(call) if call.next_deadline == inf else self._send_with_care(call)
        try:
            replies = self._take_up(*read_replies(raw))
        finally:
            self._end(call, replies)
        return None

    def _send_with_care(self, call: Call) -> None:
        async def send() -> None:
            replies = None
            try:
                replies = await self.send(call.charges, max(call.deadlines))
            finally:
                self._end(call, replies)

        sender = self._loop.create_task(send())
        self._senders.add(sender)
        sender.add_done_callback(self._senders.discard)

    def _end(self, call: Call, replies: list[Reply] | None = None) -> None:
        self._calls.remove(call)
        if not self._is_about_to_send:
            self._send_waiting()  # first, so that the store works while the answers go out
        call.answer(replies or [Undecided.UNAVAILABLE] * len(call.charges))

    def _context(self, distinct: bool = False) -> bytes:
        mirror = self._mirror
        mirror.now()  # the call may fall on the other side of midnight
        seen = int(mirror.spend.seen[self.shard.index])
        return mirror.ledger.context(
            mirror.days, version=mirror.version, distinct=distinct, seen=seen
        )

    def _take_up(self, replies: list[Reply], accounts: bytes) -> list[Reply]:
        self._mirror.spend.absorb(self.shard.index, accounts)
        self._mirror.own_charges[self.shard.index] += len(replies)
        return replies
