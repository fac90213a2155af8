"""Errors whose message is written for the person who has to mend the cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class AdallocError(Exception):
    """Shown as one line, with no traceback."""


class InputError(AdallocError, ValueError):
    """A request, file or setting is wrong. The message names the field and the cause."""


def describe_unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """For example: unknown field 'budjet'; did you mean 'budget'?"""
    nearest = get_close_matches(name[:100].lower(), list(known), n=1, cutoff=0.0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name[:100]!r}{hint}"
