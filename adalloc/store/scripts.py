"""The Lua scripts, each joined with the files of `lua/lib` that its second line names."""

from functools import cache
from hashlib import sha1
from importlib.resources import files
from typing import NamedTuple

_USES = "-- uses:"


class Script(NamedTuple):
    source: str
    sha: bytes


@cache
def script(name: str) -> Script:
    shebang, second, rest = _read(name).split("\n", 2)
    libraries = second.removeprefix(_USES).split() if second.startswith(_USES) else []
    source = "\n".join([shebang, *(_read(f"lib/{library}") for library in libraries), rest])
    return Script(source, sha1(source.encode(), usedforsecurity=False).hexdigest().encode())


def _read(name: str) -> str:
    return files("adalloc.store").joinpath(f"lua/{name}.lua").read_text(encoding="utf-8")
