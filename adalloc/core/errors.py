"""Errors whose message is written for the person who has to mend the cause."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class AdallocError(Exception):
    """Shown as one line, with no traceback."""

    def __init__(self, message: str = "") -> None:
        # It may quote a user's text with half a character, which no encoder would take.
        super().__init__(message.encode(errors="backslashreplace").decode())


class InputError(AdallocError, ValueError):
    """A request, file or setting is wrong. The message names the field and the cause."""


def describe_unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """For example: unknown field 'budjet'; did you mean 'budget'?"""
    hint = f"; did you mean {near!r}?" if (near := nearest(name, known)) else ""
    return f"unknown {kind} {name[:100]!r}{hint}"


def nearest(name: str, known: Iterable[str], similarity: float = 0.75) -> str | None:
    """None where nothing is close. Case and punctuation do not count."""
    by_letters = {letters_of(each): each for each in known}
    close = get_close_matches(letters_of(name[:100]), by_letters, n=1, cutoff=similarity)
    return by_letters[close[0]] if close else None


def letters_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
