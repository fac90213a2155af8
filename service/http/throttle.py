"""How often one visitor may ask for ads."""

from collections import OrderedDict
from ipaddress import ip_address

_BURST_SECONDS = 10  # of the rate, for a page that asks slot by slot
_REMEMBERED = 100_000


class Throttle:
    def __init__(self, rate: float) -> None:
        self._pause = 1 / rate
        self._paid_until: OrderedDict[bytes, float] = OrderedDict()

    def admits(self, visitor: bytes, now: float) -> bool:
        """Each request uses up one pause, and a visitor may be a few seconds in debt."""
        paid_until = max(self._paid_until.get(visitor, now), now)
        if paid_until - now >= _BURST_SECONDS:
            return False
        self._paid_until[visitor] = paid_until + self._pause
        self._paid_until.move_to_end(visitor)
        if len(self._paid_until) > _REMEMBERED:
            self._paid_until.popitem(last=False)
        return True


def visitor_of(peer: str, forwarded_for: bytes) -> bytes:
    """Behind a proxy on a private network, the address that the proxy has added last.

    With IPv6, one visitor has a whole network of 64 bits.
    """
    try:
        address = ip_address(peer)
        if address.is_private and forwarded_for:
            address = ip_address(forwarded_for.rpartition(b",")[2].strip().decode())
    except ValueError:
        return peer.encode()
    return (getattr(address, "ipv4_mapped", None) or address).packed[:8]
