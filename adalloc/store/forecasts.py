"""Questions that wait for the pricing job, and its answers. Both are JSON, and both expire."""

import json
import secrets
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import msgspec

from adalloc.core.errors import AdallocError, InputError
from adalloc.store.ledger import Ledger

MAX_WAITING = 10
MAX_QUESTION_BYTES = 2**16
JOB_SEEN_SECONDS = 30

_KEPT_ANSWERS = 100
_QUESTION_SECONDS, _ANSWER_SECONDS = 900, 3600
_QUESTION = b"["  # an answer is an object
_NO_JOB = "no pricing job is running; start one, as with `adalloc price --every 60s`"
_encode = msgspec.json.Encoder(decimal_format="number").encode


class TooManyQuestionsError(AdallocError):
    pass


async def ask(ledger: Ledger, entries: Sequence[object]) -> str:
    """Returns the forecast's id."""
    home, id, packed = ledger.home, secrets.token_hex(8), _encode(entries)
    if len(packed) > MAX_QUESTION_BYTES:
        raise InputError(f"campaigns: a question may be at most {MAX_QUESTION_BYTES // 1024} KiB")
    keys = [home.keys.questions, home.keys.forecast(id)]
    if not await ledger.run(home, "ask", keys, [id, packed, MAX_WAITING, _QUESTION_SECONDS]):
        if not await home.call("EXISTS", home.keys.job):
            raise TooManyQuestionsError(f"{MAX_WAITING} questions are waiting, and {_NO_JOB}")
        raise TooManyQuestionsError(
            f"{MAX_WAITING} questions are waiting for the pricing job; try again"
        )
    return id


async def read_forecast(ledger: Ledger, id: str) -> bytes | None:
    home = ledger.home
    stored, job = await home.call("MGET", home.keys.forecast(id), home.keys.job)
    if stored is None or not stored.startswith(_QUESTION):
        return bytes(stored) if stored else None
    return _encode({"id": id} | ({"state": "queued"} if job else failure(_NO_JOB)))


async def next_question(ledger: Ledger) -> tuple[str, list[Any]] | None:
    home = ledger.home
    while id := await home.call("LPOP", home.keys.questions):
        if packed := await home.call("GET", home.keys.forecast(id.decode())):
            return id.decode(), json.loads(packed, parse_float=Decimal)
    return None


async def write_answer(ledger: Ledger, id: str, answer: Mapping[str, object]) -> None:
    home, packed = ledger.home, _encode({"id": id, **answer})
    await home.call("SET", home.keys.forecast(id), packed, "EX", _ANSWER_SECONDS)
    if await home.call("RPUSH", home.keys.answered, id) > _KEPT_ANSWERS:
        oldest = await home.call("LPOP", home.keys.answered)
        await home.call("DEL", home.keys.forecast(oldest.decode()))


async def note_job(ledger: Ledger) -> None:
    """A job that keeps running says so, well within each `JOB_SEEN_SECONDS`."""
    await ledger.home.call("SET", ledger.home.keys.job, 1, "EX", JOB_SEEN_SECONDS)


def failure(detail: str) -> dict[str, Any]:
    return {"state": "failed", "detail": detail}
