"""Where compiled kernels are kept.

numba uses the first folder that it can write to, so it ignores the kernels in an image or in a
read-only install. This cache reads from each of its folders, and writes to the first that it can.
numba has no public way to arrange that, so all use of its private parts is in this file.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config
from numba.core import caching

from adalloc.core.errors import AdallocError

_watchers: list[set[Path]] = []


class KernelCache:
    """One kernel's. It is in NUMBA_CACHE_DIR, or else beside the code and in the user's cache."""

    def __init__(self, function: Callable[..., Any], sources_digest: str) -> None:
        locators = (
            [caching.UserProvidedCacheLocator]
            if config.CACHE_DIR
            else [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        )
        self._places = [_cache_class(locator)(function) for locator in locators]
        for index in (place._cache_file for place in self._places):
            # numba looks only at a kernel's own file, and would keep one whose callees have changed
            index._source_stamp = (index._source_stamp, sources_digest)
        self.cache_path = self._places[0].cache_path

    def load_overload(self, signature: object, context: object) -> object:
        for place in self._places:
            with suppress(OSError):
                if (compiled := place.load_overload(signature, context)) is not None:
                    _note(place.cache_path)
                    return compiled
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        refusals = []
        for place in self._places:
            try:
                Path(place.cache_path).mkdir(parents=True, exist_ok=True)
                place.save_overload(signature, compiled)
                return _note(place.cache_path)
            except OSError as error:
                refusals.append(f"{place.cache_path}: {error.strerror}")
        if _watchers:
            raise AdallocError(
                f"the cache lacks kernels, and cannot be written ({'; '.join(refusals)}); "
                "set NUMBA_CACHE_DIR to a folder that can"
            )
        return None


@contextmanager
def keeping_every_kernel() -> Iterator[set[Path]]:
    """Within this, a kernel that cannot be saved is an error. Collects the folders in use."""
    folders: set[Path] = set()
    _watchers.append(folders)
    try:
        yield folders
    finally:
        _watchers.pop()


def _note(folder: str) -> None:
    for folders in _watchers:
        folders.add(Path(folder))


@cache
def _cache_class(locator: type) -> type:
    """numba's cache in the one folder of this locator, without its test for write access."""
    trusting = type("Locator", (locator,), {"ensure_cache_path": lambda _: None})
    impl = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [trusting]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": impl})
