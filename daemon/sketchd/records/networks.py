"""Sets of IP addresses, for ``cidr`` and for lists with ``match: network``."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterable

import numpy as np

from sketchd.arrays import Mask
from sketchd.records import _text
from streamsketch import Items

_MAPPED = 0xFFFF << 32
_HALF = 2**64


def address_range(text: str) -> tuple[int, int]:
    """The first and last address of ``a``, ``a/n`` or ``a-b``, as IPv6. Raises ValueError."""
    try:
        if "-" in text:
            first, last = (ipaddress.ip_address(each.strip()) for each in text.split("-"))
        else:
            network = ipaddress.ip_network(text.strip(), strict=False)
            first, last = network.network_address, network.broadcast_address
        if first.version == last.version and int(first) <= int(last):
            base = _MAPPED if first.version == 4 else 0
            return base + int(first), base + int(last)
    except ValueError:
        pass
    raise ValueError(f"{text[:60]!r} is not a network: write it as in 10.0.0.0/8 or 2001:db8::/32")


class Networks:
    """Exact, in 32 bytes for each range that touches no other."""

    def __init__(self, ranges: Iterable[tuple[int, int]]) -> None:
        edges: list[int] = []
        for first, last in sorted(ranges):
            if edges and first <= edges[-1] + 1:
                edges[-1] = max(edges[-1], last)
            else:
                edges += first, last
        halves = (half for edge in edges for half in divmod(edge, _HALF))
        self._ranges = np.fromiter(halves, np.uint64).reshape(-1, 4)

    @property
    def nbytes(self) -> int:
        return self._ranges.nbytes

    def contains(self, items: Items) -> Mask:
        return _text.in_networks(items, self._ranges)
