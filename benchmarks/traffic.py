"""A shop's click stream as 300-byte JSON events. The same arguments give the same events."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from streamsketch._arrays import Ints

HOUR = 3_600_000
START = 1_767_225_600_000
END = START + HOUR
"""However many events there are, they fill this hour, so that panes and windows end together."""
USERS = 1_000_000
PAGES = 100_000
LISTED_DOMAINS = 1_000_000
LISTED_SHARE = 0.1
KINDS = (b"click", b"view", b"search", b"purchase")
CLICK = 0

_CHUNK = 100_000
_DISORDER = 1000
_COUNTRIES = b"US DE GB FR IN BR JP CA ES IT NL AU MX SE PL NO CH KR ZA AR".split()
_WORDS = (
    b"great fast late cheap broken perfect small large order parcel colour size shoes lamp refund "
    b"again never thanks please gift arrived missing works love"
).split()
_EVENT = (
    b'{"v":3,"event":"%s","seq":%d,"user_id":"u%07d","session":"%014x","country":"%s","store":%d,'
    b'"url":"%s","amount":%d.%02d,"latency_ms":%d,"lat":%d.%03d,"lon":%d.%03d,'
    b'"message":"%s","sender_domain":"%s","ts":%d}'
)


def url(page: int) -> bytes:
    return b"https://shop.example/p/%d?ref=%d" % (page, page % 7)


def domain(number: int) -> bytes:
    """Those numbered below LISTED_DOMAINS are on the list."""
    return b"m%d.example" % number


def write_key_list(path: Path) -> None:
    path.write_bytes(b"".join(domain(number) + b"\n" for number in range(LISTED_DOMAINS)))


@cache
def _zipf_shares(size: int) -> np.ndarray:
    weights = np.cumsum(1 / np.arange(1, size + 1))
    return weights / weights[-1]


def _zipf(random: np.random.Generator, choices: int, size: int) -> Ints:
    return np.searchsorted(_zipf_shares(choices), random.random(size))


@dataclass(frozen=True)
class Chunk:
    """Consecutive events, as the numbers behind the five fields that the race uses."""

    sequence: Ints
    times: Ints
    kinds: Ints
    users: Ints
    pages: Ints
    domains: Ints

    def values(self) -> list[bytes]:
        size = len(self.sequence)
        random = np.random.default_rng([1, self.sequence[0]])

        def below(limit: int) -> list[int]:
            return random.integers(limit, size=size).tolist()

        words = random.integers(len(_WORDS), size=(size, 4)).tolist()
        columns = (
            [KINDS[kind] for kind in self.kinds.tolist()],
            self.sequence.tolist(),
            self.users.tolist(),
            below(1 << 56),
            [_COUNTRIES[each] for each in _zipf(random, len(_COUNTRIES), size).tolist()],
            below(1000),
            map(url, self.pages.tolist()),
            *(below(200), below(100)),
            random.lognormal(4, 1, size).astype(int).tolist(),
            *(below(70), below(1000), below(180), below(1000)),
            [b" ".join((_WORDS[a], _WORDS[b], _WORDS[c], _WORDS[d])) for a, b, c, d in words],
            map(domain, self.domains.tolist()),
            self.times.tolist(),
        )
        return [_EVENT % row for row in zip(*columns, strict=True)]


def chunks(events: int, all_distinct: bool = False) -> Iterator[Chunk]:
    """Uniform users, Zipf pages, and times up to a second out of order."""
    for first in range(0, events, _CHUNK):
        random = np.random.default_rng([0, first])
        sequence = np.arange(first, min(first + _CHUNK, events))
        size = len(sequence)
        times = START + (sequence + 1) * HOUR // events + random.integers(_DISORDER, size=size)
        unlisted = random.random(size) >= LISTED_SHARE
        yield Chunk(
            sequence,
            times=np.clip(times, START + 1, END),
            kinds=random.choice(len(KINDS), size, p=(0.4, 0.45, 0.1, 0.05)),
            users=sequence if all_distinct else random.integers(USERS, size=size),
            pages=sequence if all_distinct else _zipf(random, PAGES, size),
            domains=random.integers(LISTED_DOMAINS, size=size) + LISTED_DOMAINS * unlisted,
        )


def values(events: int, all_distinct: bool = False) -> Iterator[bytes]:
    for chunk in chunks(events, all_distinct):
        yield from chunk.values()
