"""The one way that kernels are compiled.

Compiling is most of a first start, and two habits keep it short. numba compiles a kernel once
more for each literal argument, so callers write `variable(0)`. Assigning one array to another
compiles a second's worth of error messages, so kernels copy in a loop.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features

from adalloc.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

variable = cast(Callable[[int], int], np.int64)

_PACKAGES = ("adalloc", "pricing_job", "replay", "service")
_IMPORT = re.compile(r"^from ([\w.]+) import (.*)", re.MULTILINE)
# What x86-64-v2 adds to the first x86-64. Servers have had all of it since about 2011.
_COMMON_FEATURES = {"+cx16", "+popcnt", "+sahf", "+sse3", "+sse4.1", "+sse4.2", "+ssse3"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return _compile(function, inline="never")


def inlined(function: Function) -> Function:
    """A kernel that is merged into the kernels that call it once for each bid."""
    return _compile(function, inline="always")


def _compile(function: Function, inline: str) -> Function:
    options = {"nogil": True, "error_model": "numpy", "inline": inline, "no_cfunc_wrapper": True}
    _target_a_common_cpu()
    compiled = numba.njit(**options)(function)
    # A function without a file gets no cache, and nor does any under a numba with other internals.
    with suppress(RuntimeError, AttributeError):
        compiled._cache = KernelCache(function, _sources_digest())
    return cast(Function, compiled)


@cache
def _target_a_common_cpu() -> None:
    """numba compiles for the very CPU that it runs on, so no other host could use the cache.

    That is left so on an older CPU, on another architecture, and where the user has named a CPU.
    """
    is_named = numba.config.CPU_NAME is not None or numba.config.CPU_FEATURES is not None
    if not is_named and _COMMON_FEATURES.issubset(get_host_cpu_features().split(",")):
        numba.config.CPU_NAME, numba.config.CPU_FEATURES = "x86-64-v2", ""


@cache
def _sources_digest() -> str:
    """Of every module that has kernels, and of all that those import from this project."""
    root = Path(__file__).parents[2]
    sources = {
        ".".join(path.relative_to(root).with_suffix("").parts): path.read_text(encoding="utf-8")
        for package in _PACKAGES
        for path in (root / package).rglob("*.py")
    }
    waiting = [name for name, text in sources.items() if f"from {__name__} import" in text]
    used: set[str] = set()
    while waiting:
        if (name := waiting.pop()) in sources and name not in used:
            used.add(name)
            for module, names in _IMPORT.findall(sources[name]):
                waiting += [module, *(f"{module}.{each}" for each in names.split(", "))]
    return sha256("".join(sources[name] for name in sorted(used)).encode()).hexdigest()
