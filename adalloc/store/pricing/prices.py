"""The published prices, and the lease that lets one job at a time publish them."""

import asyncio
import secrets
from functools import lru_cache
from io import BytesIO

import msgspec
import numpy as np
from numpy.lib import format as npy
from numpy.lib.recfunctions import require_fields

from adalloc.core.pacing.plan import PLANNED, Prices
from adalloc.store.ledger.ledger import Ledger

LEASE_SECONDS = 10.0

_RENAMED = {"luck": "noise"}  # since format 2


async def read_prices(ledger: Ledger) -> Prices:
    packed = await ledger.home.call("GET", ledger.home.keys.prices)
    await asyncio.sleep(0)  # a worker decides between receiving so much and decoding it
    return (
        msgspec.msgpack.decode(packed, type=Prices, dec_hook=_unpack_array) if packed else Prices()
    )


class Lease:
    """Each method returns whether this is still, or now, the holder."""

    def __init__(self, ledger: Ledger, seconds: float = LEASE_SECONDS, question: str = "") -> None:
        """It is for answering that `question`, or else for publishing prices."""
        self._key = ledger.home.keys.lease + question.encode()
        self.seconds = seconds
        self._ledger = ledger
        self._holder = secrets.token_hex(8)

    async def take(self) -> bool:
        return await self._do("take", round(self.seconds * 1000))

    async def renew(self) -> bool:
        """A lease that ran out is not taken again: someone may have published meanwhile."""
        return await self._do("renew", round(self.seconds * 1000))

    async def publish(self, prices: Prices) -> bool:
        return await self._do(
            "publish", prices.version, msgspec.msgpack.encode(prices, enc_hook=_pack_array)
        )

    async def release(self) -> bool:
        return await self._do("release")

    async def _do(self, action: str, *arguments: object) -> bool:
        home = self._ledger.home
        keys = [self._key, home.keys.prices]
        return bool(await self._ledger.run(home, "lease", keys, [action, self._holder, *arguments]))


def _pack_array(array: np.ndarray) -> bytes:
    packed = BytesIO()
    np.save(packed, array, allow_pickle=False)
    return packed.getvalue()


def _unpack_array(_: type, packed: bytes) -> np.ndarray:
    """As `np.load`, without its copy, and without parsing the same header for every plan.

    An older release's plan gets zeros for the fields that it lacks.
    """
    start = packed.index(b"\n", npy.MAGIC_LEN + 2) + 1
    shape, is_fortran, dtype = _read_header(packed[npy.MAGIC_LEN : start])
    array = np.ndarray(shape, dtype, packed, start, order="F" if is_fortran else "C")
    return (
        array if dtype == PLANNED or not dtype.names else np.asarray(require_fields(array, PLANNED))
    )


@lru_cache(16)
def _read_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    shape, is_fortran, dtype = npy.read_array_header_1_0(BytesIO(header))
    fields = [(_RENAMED.get(name, name), dtype[name]) for name in dtype.names or ()]
    return shape, is_fortran, np.dtype(fields) if fields else dtype
