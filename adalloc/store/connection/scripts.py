"""The Lua scripts, each joined with the libraries that its second line names.

A script lies in the `lua` folder of the package that calls it, and the libraries in `store/lua`.
A script spells out no layout and no closed list. It writes `Account.SPENT` or `Verdict.PAUSED`,
and gets the value that Python declares. They go in as literals, which cost a call nothing.
"""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache
from hashlib import sha1
from pathlib import Path
from typing import NamedTuple

from adalloc.core.tuning import SHOW_RATE_MEMORY
from adalloc.core.verdict import Outcome, Verdict
from adalloc.store import rows
from adalloc.store.keys import FIXED_KEYS

_USES = "-- uses:"
_DECLARED_NAME = re.compile(r"\b([A-Z][a-z]\w*)\.([A-Z][A-Z_]*)\b")
# The definitions wait for the first call, since Lua's own libraries are out of reach while loading.
_LIBRARY = """#!lua name={name}
local function define()
{text}
end
local run
redis.register_function('{name}', function(keys, arguments)
  run = run or define()
  return run(keys, arguments)
end)
"""


def _members(closed_list: type[IntEnum]) -> dict[str, int]:
    return {name: member.value for name, member in closed_list.__members__.items()}


def _places(names: Sequence[str]) -> dict[str, int]:
    return {name.upper(): place for place, name in enumerate(names, 1)}


_DECLARED: dict[str, Mapping[str, int | str]] = {
    "Account": rows.ACCOUNT.for_lua(),
    "Answer": rows.ANSWER.for_lua(),
    "Candidate": rows.CANDIDATE.for_lua(),
    "Offer": rows.OFFER.for_lua(),
    "PastQuarter": rows.PAST_QUARTER.for_lua(),
    "AdTerms": _places(rows.AdTerms._fields),
    "Hold": _places(rows.Hold._fields),
    "Update": _places(rows.Update._fields),
    "Billing": _members(rows.Billing),
    "Booked": _members(rows.Booked),
    "EditStep": _members(rows.EditStep),
    "HoldState": _members(rows.HoldState),
    "Limit": _members(rows.Limit),
    "OnPage": _members(rows.OnPage),
    "Outcome": _members(Outcome),
    "Tuning": {"SHOW_RATE_MEMORY": int(SHOW_RATE_MEMORY)},
    "Undecided": _members(rows.Undecided),
    "Verdict": _members(Verdict),
    "Key": _places(FIXED_KEYS) | {"COUNT": len(FIXED_KEYS)},
}


class Script(NamedTuple):
    """For EVAL, which defines all of a script's functions anew on each call."""

    source: str
    sha: bytes


class Function(NamedTuple):
    """For FCALL, which defines them once. The name is its own to this text, so releases differ."""

    library: str
    name: bytes


@cache
def script(name: str) -> Script:
    shebang, text = _assemble(name)
    source = f"{shebang}\nreturn (function()\n{text}\nend)()(KEYS, ARGV)"
    return Script(source, _digest(source).encode())


@cache
def function(name: str) -> Function:
    _, text = _assemble(name)
    own_name = f"adalloc_{name}_{_digest(text)}"
    return Function(_LIBRARY.format(name=own_name, text=text), own_name.encode())


def _assemble(name: str) -> tuple[str, str]:
    """Its shebang, and code that returns the function of keys and arguments which is to be run."""
    shebang, second, body = _read(f"*/lua/{name}.lua").split("\n", 2)
    libraries = second.removeprefix(_USES).split() if second.startswith(_USES) else []
    if not libraries:
        body = f"return function(KEYS, ARGV)\n{body}\nend"
    elif "return on_shard(" not in body:
        body = f"return on_shard(function()\n{body}\nend)"
    text = "\n".join([*(_read(f"lua/{library}.lua") for library in libraries), body])
    return shebang, _DECLARED_NAME.sub(lambda name: repr(_DECLARED[name[1]][name[2]]), text)


def _digest(text: str) -> str:
    return sha1(text.encode(), usedforsecurity=False).hexdigest()


def _read(pattern: str) -> str:
    [path] = Path(__file__).parents[1].glob(pattern)
    return path.read_text(encoding="utf-8")
