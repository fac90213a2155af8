"""Settings from ADALLOC_* variables, and from the files that some of those name."""

import os
import re
from collections.abc import Callable, Collection
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from adalloc.core.errors import InputError

PREFIX = "ADALLOC_"

_MAY_BE_IN_A_FILE = ("redis_url", "token", "admin_token", "tokens")
# What Kubernetes and Docker define for each service whose name starts with adalloc.
_LINK_NAME = re.compile(r"(\w+_)?(service_host|service_port\w*|port_[0-9]+_(tcp|udp|sctp)\w*)")
_LINK_VALUE = re.compile(r"(tcp|udp|sctp)://")


class Given(NamedTuple):
    variable: str
    value: str


def is_a_link(name: str, value: str) -> bool:
    return bool(_LINK_NAME.fullmatch(name) or (name.endswith("port") and _LINK_VALUE.match(value)))


def read_environment(settings: Collection[str], warn: Callable[[str], object]) -> dict[str, Given]:
    found: dict[str, Given] = {}
    for variable, value in sorted(os.environ.items()):
        name = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or name == "config" or is_a_link(name, value):
            continue
        if (setting := name.removesuffix("_file")) not in _MAY_BE_IN_A_FILE:
            setting = name
        if setting not in settings:
            near = get_close_matches(name, settings, n=1, cutoff=0.8)
            advice = f"did you mean {PREFIX}{near[0].upper()}?" if near else "it is no setting"
            warn(f"{variable} is ignored; {advice}")
        elif not value:
            if setting == "redis_url":
                warn(f"{variable} is empty; without a redis_url, each host has a ledger of its own")
        elif setting in found:
            raise InputError(f"{setting}: set {found[setting].variable} or {variable}, not both")
        else:
            found[setting] = Given(variable, value if setting == name else _read(variable, value))
    return found


def _read(variable: str, path: str) -> str:
    try:
        text = Path(path).read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"{variable}: cannot read the file: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{variable}: {path} is not UTF-8 text") from None
    if not text:
        raise InputError(f"{variable}: {path} is empty")
    return text
