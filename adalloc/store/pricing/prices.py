"""The published prices, and the lease that lets one job at a time publish them."""

import secrets
from io import BytesIO

import msgspec
import numpy as np
from numpy.lib.recfunctions import rename_fields

from adalloc.core.pacing.plan import Prices
from adalloc.store.ledger.ledger import Ledger

LEASE_SECONDS = 10.0

_STORED_NOISE = "luck"  # the name of that field of a plan in the stored format


async def read_prices(ledger: Ledger) -> Prices:
    packed = await ledger.home.call("GET", ledger.home.keys.prices)
    return (
        msgspec.msgpack.decode(packed, type=Prices, dec_hook=_unpack_array) if packed else Prices()
    )


class Lease:
    """Each method returns whether this is still, or now, the holder."""

    def __init__(self, ledger: Ledger, seconds: float = LEASE_SECONDS) -> None:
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
        keys = [home.keys.lease, home.keys.prices]
        return bool(await self._ledger.run(home, "lease", keys, [action, self._holder, *arguments]))


def _pack_array(array: np.ndarray) -> bytes:
    packed = BytesIO()
    np.save(packed, _renamed(array, "noise", _STORED_NOISE), allow_pickle=False)
    return packed.getvalue()


def _unpack_array(_: type, packed: bytes) -> np.ndarray:
    return _renamed(np.load(BytesIO(packed), allow_pickle=False), _STORED_NOISE, "noise")


def _renamed(array: np.ndarray, old: str, new: str) -> np.ndarray:
    return np.asarray(rename_fields(array, {old: new}) if array.dtype.names else array)
