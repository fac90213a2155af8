"""Questions that wait for the pricing job, and its answers. Both are JSON, and both expire.

An answer can take megabytes. So it is compressed, and is the first to go from a store that is full.
"""

import asyncio
import json
import secrets
import zlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import msgspec

from adalloc.core.errors import AdallocError, InputError
from adalloc.store.ledger.ledger import Ledger, read_info

MAX_WAITING = 10
MAX_QUESTION_BYTES = 2**21
JOB_SEEN_SECONDS = 30

_POLL_SECONDS = 0.2
_MAX_TRIES = 3
_KEPT_ANSWERS, _KEPT_BYTES = 100, 16 * 2**20
_COPIES_ON_THE_WAY = 3  # as it is received, as it is kept, and as it is passed on to disk
_QUESTION_SECONDS, _ANSWER_SECONDS = 900, 3600
_QUESTION, _PLAIN_ANSWER = b"[", b"{"  # their first bytes. Release 1.1 did not compress
_NO_ROOM = "the store has too little memory left for this answer; raise its maxmemory"
_KEPT_DYING = "the pricing job was cut off each time that it worked on this; its log may say why"
_NO_JOB = "no pricing job is running; start one, as with `adalloc price --every 60s`"
_encode = msgspec.json.Encoder(decimal_format="number").encode


class TooManyQuestionsError(AdallocError):
    pass


async def ask(ledger: Ledger, entries: Sequence[object]) -> str:
    """Returns the forecast's id."""
    home, id, packed = ledger.home, secrets.token_hex(8), _encode(entries)
    if len(packed) > MAX_QUESTION_BYTES:
        raise InputError(f"campaigns: a question may be at most {MAX_QUESTION_BYTES >> 20} MiB")
    keys = [home.keys.questions, home.keys.forecast(id)]
    if not await ledger.run(home, "ask", keys, [id, packed, MAX_WAITING, _QUESTION_SECONDS]):
        if not await is_job_running(ledger):
            raise TooManyQuestionsError(f"{MAX_WAITING} questions are waiting, and {_NO_JOB}")
        raise TooManyQuestionsError(
            f"{MAX_WAITING} questions are waiting for the pricing job; try again"
        )
    return id


async def read_forecast(ledger: Ledger, id: str) -> bytes | None:
    home = ledger.home
    stored, job = await home.call("MGET", home.keys.forecast(id), home.keys.job)
    if not stored or stored.startswith(_PLAIN_ANSWER):
        return bytes(stored) if stored else None
    if stored.startswith(_QUESTION):
        return _encode({"id": id} | ({"state": "queued"} if job else failure(_NO_JOB)))
    return await asyncio.to_thread(zlib.decompress, stored)


async def ask_and_wait(ledger: Ledger, question: Sequence[object]) -> dict[str, Any]:
    """The answer is not kept, since it may name attributes' values."""
    id, home = await ask(ledger, question), ledger.home
    while packed := await read_forecast(ledger, id):
        if (answer := dict(json.loads(packed)))["state"] != "queued":
            await home.pipeline(
                [("DEL", home.keys.forecast(id)), ("LREM", home.keys.questions, 0, id)]
            )
            return answer
        await asyncio.sleep(_POLL_SECONDS)
    return failure("the pricing job did not answer in time; its log may say why")


async def waiting_questions(ledger: Ledger) -> list[str]:
    """Oldest first. Each stays in line until it is answered, since its job may die."""
    return [
        id.decode() for id in await ledger.home.call("LRANGE", ledger.home.keys.questions, 0, -1)
    ]


async def begin_question(ledger: Ledger, id: str) -> list[Any] | None:
    """Its entries. None if it needs no more work, as when it may be what kills the jobs."""
    home, key = ledger.home, ledger.home.keys.forecast(id)
    packed = await home.call("GET", key)
    if not (packed and packed.startswith(_QUESTION)):
        await home.call("LREM", home.keys.questions, 0, id)
        return None
    tries = key + b":tries"
    count, _ = await home.pipeline([("INCR", tries), ("EXPIRE", tries, _QUESTION_SECONDS)])
    if count > _MAX_TRIES:
        await write_answer(ledger, id, failure(_KEPT_DYING))
        return None
    return list(json.loads(packed, parse_float=Decimal))


async def write_answer(ledger: Ledger, id: str, answer: Mapping[str, object]) -> None:
    home, packed = ledger.home, zlib.compress(_encode({"id": id, **answer}))
    if not await _make_room(ledger, len(packed)):
        packed = _encode({"id": id, **failure(_NO_ROOM)})
    keys = [home.keys.questions, home.keys.answered, home.keys.forecast(id)]
    await ledger.run(home, "answer", keys, [id, packed, _ANSWER_SECONDS])


async def note_job(ledger: Ledger) -> None:
    """A job that keeps running says so, well within each `JOB_SEEN_SECONDS`."""
    await ledger.home.call("SET", ledger.home.keys.job, 1, "EX", JOB_SEEN_SECONDS)


async def is_job_running(ledger: Ledger) -> bool:
    return bool(await ledger.home.call("EXISTS", ledger.home.keys.job))


def failure(detail: str) -> dict[str, Any]:
    return {"state": "failed", "detail": detail}


async def _make_room(ledger: Ledger, size: int) -> bool:
    """Drop the oldest answers until one of `size` bytes is within the bounds, and fits."""
    home = ledger.home
    ids = await home.call("LRANGE", home.keys.answered, 0, -1)
    sizes = [await home.call("STRLEN", home.keys.forecast(id.decode())) for id in ids]
    while sizes and (len(sizes) >= _KEPT_ANSWERS or sum(sizes) + size > _KEPT_BYTES):
        await ledger.drop_oldest_forecast()
        del sizes[0]
    while True:
        memory = await read_info(home, "memory")
        limit, used = (int(memory.get(name, 0)) for name in ("maxmemory", "used_memory"))
        if not limit or used + _COPIES_ON_THE_WAY * size <= limit:
            return True
        if not await ledger.drop_oldest_forecast():
            return False
