"""One shard's charges. Those that wait together share a round trip; none waits for a timer.

Every charge has the same life, in a submission that is closed exactly once:

    submit --> waiting --> under way --> answered with the ledger's reply
                |   ^        |   |
                |   +--------+   |       the call failed, and repeating it may help
                +----------------+-----> given up: at its deadline, or when nothing can help

One that is given up is answered UNAVAILABLE, is never sent again, and is given back, whether or not
the ledger has seen it.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from math import ceil, inf

import msgspec

from adalloc.logs import log
from adalloc.store.connection.channel import Channel
from adalloc.store.connection.shard import Shard
from adalloc.store.errors import FullError, StoreError, UncheckedError, UnreachableError
from adalloc.store.ledger.charges import Charge, Reply, open_channel, send_charges
from adalloc.store.rows import Undecided
from service.decision.events import Events
from service.decision.refunds import Refunds
from service.metrics import Metrics
from service.state.mirror import Mirror

OnReplies = Callable[[list[Reply]], None]

# With several calls under way, Redis works on one while the worker prepares the next.
_CALLS_AT_ONCE = 2
_SUBMISSIONS_WORTH_A_CALL = 16
_CHARGES_IN_A_CALL = 128
_RETRY_PAUSE = 0.005
_COMPLAINT_PAUSE = 10.0


class _Submission(msgspec.Struct, gc=False):
    charges: Sequence[Charge]  # one, or a page's, which must share a call
    deadline: float
    on_replies: OnReplies
    is_open: bool = True


class _Call(msgspec.Struct, gc=False):
    channel: Channel
    submissions: list[_Submission]


class Charger:
    def __init__(
        self, mirror: Mirror, shard: Shard, metrics: Metrics, events: Events | None
    ) -> None:
        self.shard = shard
        self.refunds = Refunds(mirror, shard, metrics, events)
        self._mirror = mirror
        self._metrics = metrics
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[_Submission] = deque()
        self._under_way: dict[int, _Call] = {}
        self._is_about_to_send = False
        self._mending: asyncio.Task[None] | None = None
        # One timer serves all. It is left running, since nearly all are closed before it fires.
        self._timer: asyncio.TimerHandle | None = None
        self._next_deadline = inf
        self._next_complaint = 0.0

    def submit(self, charges: Sequence[Charge], deadline: float, on_replies: OnReplies) -> None:
        """`on_replies` is called once, by `deadline` on the loop's clock, and must not raise."""
        if self._mirror.problems[self.shard.index]:
            # No submission, or an outage would pile up charges to give back.
            self._loop.call_soon(on_replies, _unavailable(charges))
            return
        self._waiting.append(_Submission(charges, deadline, on_replies))
        if deadline < self._next_deadline:
            self._look_at(deadline)
        if not self._is_about_to_send:
            self._is_about_to_send = True
            self._loop.call_soon(self._send_waiting)

    def replies_to(self, charges: Sequence[Charge], deadline: float) -> asyncio.Future[list[Reply]]:
        """As `submit`, for a caller that can await."""
        future: asyncio.Future[list[Reply]] = self._loop.create_future()
        self.submit(charges, deadline, lambda it: None if future.done() else future.set_result(it))
        return future

    async def drain(self) -> None:
        while self._waiting or self._under_way or self._mending:
            await asyncio.sleep(_RETRY_PAUSE)
        await self.refunds.drain()

    def _send_waiting(self) -> None:
        self._is_about_to_send = False
        while self._waiting and (free := _CALLS_AT_ONCE - len(self._under_way)):
            if self._mirror.problems[self.shard.index]:
                self._give_up_waiting()
            elif self._mending or not (channel := self.shard.channel()):
                return self._mend_channel()
            else:
                self._send(_Call(channel, self._next_submissions(free)))
        return None

    def _next_submissions(self, free_calls: int) -> list[_Submission]:
        waiting, count = self._waiting, len(self._waiting)
        submissions: list[_Submission] = []
        room = _CHARGES_IN_A_CALL
        for _ in range(ceil(count / free_calls) if count > _SUBMISSIONS_WORTH_A_CALL else count):
            submissions.append(submission := waiting.popleft())
            if (room := room - len(submission.charges)) <= 0:
                break
        return submissions

    def _send(self, call: _Call) -> None:
        self._under_way[id(call)] = call
        charges = [charge for submission in call.submissions for charge in submission.charges]
        try:
            send_charges(
                self.shard, call.channel, charges, self._context(), partial(self._end, call)
            )
        except Exception as fault:
            self._loop.call_soon(self._end, call, fault)

    def _end(self, call: _Call, outcome: tuple[list[Reply], bytes] | Exception) -> None:
        del self._under_way[id(call)]
        try:
            if isinstance(outcome, Exception):
                raise outcome
            replies = self._take_up(*outcome)
        except (UnreachableError, FullError) as failure:
            self._metrics.add("store_errors", not isinstance(failure, UncheckedError))
            self._waiting.extendleft(each for each in reversed(call.submissions) if each.is_open)
            return self._mend_channel(failure)
        except Exception as failure:
            self._complain(failure)
            self._give_up(call.submissions)
            return self._send_waiting()
        if not self._is_about_to_send:
            self._send_waiting()  # first, so that the store works while the answers go out
        first = 0
        for submission in call.submissions:
            after = first + len(submission.charges)
            if submission.is_open:
                submission.is_open = False
                submission.on_replies(replies[first:after])
            first = after
        return None

    def _mend_channel(self, failure: StoreError | None = None) -> None:
        """Nothing is sent meanwhile."""

        async def mend() -> None:
            try:
                await asyncio.sleep(_RETRY_PAUSE if failure else 0)
                if isinstance(failure, FullError) and not await self.shard.make_room():
                    raise failure
                await open_channel(self.shard)
            except UnreachableError as error:
                self._metrics.add("store_errors", not isinstance(error, UncheckedError))
                await asyncio.sleep(_RETRY_PAUSE)
            except Exception as error:
                self._complain(error)
                self._give_up_waiting()
            self._mending = None
            self._send_waiting()

        self._mending = self._mending or self._loop.create_task(mend())

    def _look_at(self, deadline: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._next_deadline = deadline
        self._timer = self._loop.call_at(deadline, self._give_up_overdue)

    def _give_up_overdue(self) -> None:
        now, self._next_deadline = max(self._next_deadline, self._loop.time()), inf
        calls = list(self._under_way.values())
        submissions = [*chain.from_iterable(call.submissions for call in calls), *self._waiting]
        self._waiting = deque(each for each in self._waiting if each.deadline > now)
        self._give_up(each for each in submissions if each.deadline <= now)
        earliest = min((each.deadline for each in submissions if each.is_open), default=inf)
        if earliest < self._next_deadline:
            self._look_at(earliest)
        for call in calls:
            if not any(submission.is_open for submission in call.submissions):
                call.channel.cut()  # it may never answer again

    def _give_up_waiting(self) -> None:
        waiting, self._waiting = self._waiting, deque()
        self._give_up(waiting)

    def _give_up(self, submissions: Iterable[_Submission]) -> None:
        for submission in submissions:
            if submission.is_open:
                submission.is_open = False
                self.refunds.add(submission.charges)
                submission.on_replies(_unavailable(submission.charges))

    def _complain(self, failure: Exception) -> None:
        self._metrics.add("store_errors")
        if self._loop.time() >= self._next_complaint:
            self._next_complaint = self._loop.time() + _COMPLAINT_PAUSE
            trace = None if isinstance(failure, StoreError) else failure
            log.error("a charge failed", shard=self.shard.index, cause=str(failure), exc_info=trace)

    def _context(self) -> bytes:
        mirror = self._mirror
        mirror.now()  # the call may fall on the other side of midnight
        seen = int(mirror.spend.seen[self.shard.index])
        return mirror.ledger.context(
            mirror.days, version=mirror.version, epoch=self.shard.epoch, seen=seen
        )

    def _take_up(self, replies: list[Reply], accounts: bytes) -> list[Reply]:
        self._mirror.spend.absorb(self.shard.index, accounts)
        self._mirror.own_charges[self.shard.index] += len(replies)
        return replies


def _unavailable(charges: Sequence[Charge]) -> list[Reply]:
    return [Undecided.UNAVAILABLE] * len(charges)
