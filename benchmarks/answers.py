"""The exact answers of the race, and the accuracy that every contestant must reach.

An answer is JSON: ``{"events": n, "spam": n, "windows": {"5m": {"users", "clicks", "top"}}}``.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks import traffic
from benchmarks.peers.job import FALSE_POSITIVE_RATE, TOP, WINDOWS

Answer = dict[str, Any]

USERS_ERROR = 0.02
CLICKS_ERROR = 0.01
TOP_ERROR = 0.001


@cache
def exact(events: int) -> Answer:
    spam, windows = 0, {}
    seen = {name: np.zeros(traffic.USERS, np.bool_) for name in WINDOWS}
    visits = {name: np.zeros(traffic.PAGES, np.int64) for name in WINDOWS}
    clicks = dict.fromkeys(WINDOWS, 0)
    for chunk in traffic.chunks(events):
        listed = chunk.domains < traffic.LISTED_DOMAINS
        spam += int(listed.sum())
        for name, length in WINDOWS.items():
            inside = chunk.times > traffic.END - length
            seen[name][chunk.users[inside]] = True
            visits[name] += np.bincount(chunk.pages[inside], minlength=traffic.PAGES)
            clicks[name] += int((inside & ~listed & (chunk.kinds == traffic.CLICK)).sum())
    for name, counts in visits.items():
        leaders = np.argsort(-counts)[:TOP].tolist()
        windows[name] = {
            "events": int(counts.sum()),
            "users": int(seen[name].sum()),
            "clicks": clicks[name],
            "top": {traffic.url(page).decode(): int(counts[page]) for page in leaders},
        }
    return {"events": events, "spam": spam, "windows": windows}


def mistakes(answer: Answer, events: int) -> list[str]:
    return [
        f"{what} is {found}, not between {low:.0f} and {high:.0f}"
        for what, found, low, high in _limits(answer, exact(events))
        if not low <= found <= high
    ]


def _limits(answer: Answer, truth: Answer) -> Iterator[tuple[str, float, float, float]]:
    yield "events", answer["events"], truth["events"], truth["events"]
    false_hits = 1.5 * FALSE_POSITIVE_RATE * (truth["events"] - truth["spam"])
    yield "spam", answer["spam"], truth["spam"], truth["spam"] + false_hits
    for name, true in truth["windows"].items():
        found = answer["windows"][name]
        for key, error in (("users", USERS_ERROR), ("clicks", CLICKS_ERROR)):
            yield f"{key} in {name}", found[key], true[key] * (1 - error), true[key] * (1 + error)
        slack = TOP_ERROR * true["events"]
        for url, count in true["top"].items():
            yield f"{url} in {name}", found["top"].get(url, 0), count - slack, count + slack
