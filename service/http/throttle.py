"""How often one visitor may ask for ads."""

import re
from collections import OrderedDict
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

_BURST_SECONDS = 10  # of the rate, for a page that asks slot by slot
_REMEMBERED = 100_000
_WITH_A_PORT = re.compile(r"\[(.*)\](?::[0-9]+)?|([0-9.]+):[0-9]+")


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


class Proxies:
    def __init__(self, trusted: Iterable[str]) -> None:
        self._trusted = [ip_network(each) for each in trusted]

    def visitor_of(self, peer: str, forwarded_for: str) -> bytes:
        """Each trusted proxy has added the address that called it. What stands before the first
        other address is the visitor's own word. With IPv6, a visitor has a network of 64 bits."""
        visitor = None
        for hop in [peer, *reversed(forwarded_for.split(","))]:
            if not (address := _address_in(hop.strip())):
                break
            visitor = address
            if not any(address in network for network in self._trusted):
                break
        return visitor.packed[:8] if visitor else peer.encode()


def _address_in(hop: str) -> IPv4Address | IPv6Address | None:
    try:
        with_port = _WITH_A_PORT.fullmatch(hop)
        address = ip_address(with_port[1] or with_port[2] if with_port else hop)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
