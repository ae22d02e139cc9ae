"""A web site's requests as 250-byte JSON events. The same arguments give the same events."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sketchd.arrays import Ints

USERS = 1_000_000
PAGES = 1_000_000
BLOCKED_CLIENTS = 200_000
BLOCKED_SHARE = 0.05
COUNTRIES = [first + second for first in "ABCDE" for second in "RSTUVWXY"]
ROUTES = [f"/api/v1/resource{number}" for number in range(80)]
STATUSES = [200, 304, 404, 429, 500]

_CHUNK = 1000
"""Small, so that writing one does not hold up a steady producer."""
_EVENT = (
    '{"ts":%d,"request_id":"%016x","user":{"id":"u%07d","plan":"%s"},"country":"%s",'
    '"route":"%s","page":"%s","status":%d,"latency_ms":%.1f,"bytes":%d,'
    '"client":"%s","agent":"Firefox/%d"}'
)


def page(number: int) -> str:
    return f"/articles/{number}"


def client(number: int) -> str:
    """Those numbered below BLOCKED_CLIENTS are on the list."""
    return f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"


def write_key_list(path: Path) -> None:
    path.write_text("".join(f"{client(number)}\n" for number in range(BLOCKED_CLIENTS)))


def _zipf(choices: int, uniform: np.ndarray) -> Ints:
    weights = np.cumsum(1 / np.arange(1, choices + 1))
    return np.searchsorted(weights / weights[-1], uniform)


@dataclass(frozen=True)
class Events:
    """The numbers behind the fields that the monitors use, in order of time."""

    times: Ints
    users: Ints
    countries: Ints
    pages: Ints
    routes: Ints
    statuses: Ints
    latencies: np.ndarray
    clients: Ints

    @classmethod
    def over(cls, count: int, start: int, length: int) -> "Events":
        """Evenly spread over ``(start, start + length]``, in milliseconds."""
        random = np.random.default_rng(count)
        users, routes = random.integers(USERS, size=count), _zipf(len(ROUTES), random.random(count))
        is_allowed = random.random(count) >= BLOCKED_SHARE
        return cls(
            times=start - (-np.arange(1, count + 1) * length // count),
            users=users,
            countries=_zipf(len(COUNTRIES), np.arange(USERS) / USERS)[users],
            pages=_zipf(PAGES, random.random(count)),
            routes=routes,
            statuses=random.choice(len(STATUSES), count, p=(0.85, 0.08, 0.04, 0.02, 0.01)),
            latencies=(1 + random.lognormal(3 + routes % 4 / 2, 0.8)).round(1),
            clients=random.integers(BLOCKED_CLIENTS, size=count) + BLOCKED_CLIENTS * is_allowed,
        )

    def __len__(self) -> int:
        return len(self.times)

    def values(self) -> Iterator[bytes]:
        random = np.random.default_rng(0)
        for first in range(0, len(self), _CHUNK):
            rows = slice(first, first + _CHUNK)
            users = self.users[rows].tolist()
            columns = (
                self.times[rows].tolist(),
                random.integers(1 << 63, size=len(users)).tolist(),
                users,
                ["free" if user % 5 else "team" for user in users],
                [COUNTRIES[each] for each in self.countries[rows].tolist()],
                [ROUTES[each] for each in self.routes[rows].tolist()],
                map(page, self.pages[rows].tolist()),
                [STATUSES[each] for each in self.statuses[rows].tolist()],
                self.latencies[rows].tolist(),
                random.integers(200, 90_000, size=len(users)).tolist(),
                map(client, self.clients[rows].tolist()),
                [120 + user % 20 for user in users],
            )
            for row in zip(*columns, strict=True):
                yield (_EVENT % row).encode()

    def write(self, path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(value + b"\n" for value in self.values())
