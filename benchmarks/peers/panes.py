"""The Python peers' state. An event updates one pane, and windows are merged only when asked."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from datasketches import (
    frequent_items_error_type,
    frequent_strings_sketch,
    hll_sketch,
    hll_union,
    tgt_hll_type,
)
from rbloom import Bloom

from benchmarks.peers.job import FALSE_POSITIVE_RATE, PANE, TOP, WINDOWS

_LOG_REGISTERS = 14
_LOG_COUNTERS = 12


def load_keys(path: str) -> Bloom:
    keys = Path(path).read_text().split()
    spam = Bloom(len(keys), FALSE_POSITIVE_RATE)
    spam.update(keys)
    return spam


class Pane:
    __slots__ = ("add_page", "add_user", "clicks", "pages", "users")

    def __init__(self) -> None:
        self.users = hll_sketch(_LOG_REGISTERS, tgt_hll_type.HLL_8)
        self.pages = frequent_strings_sketch(_LOG_COUNTERS)
        self.add_user = self.users.update
        self.add_page = self.pages.update
        self.clicks = 0


def new_panes() -> defaultdict[int, Pane]:
    """Panes by ``(time - 1) // PANE``."""
    return defaultdict(Pane)


def answer(events: int, spam: int, panes: dict[int, Pane]) -> dict[str, Any]:
    windows = {}
    for name, length in WINDOWS.items():
        first = max(panes) - length // PANE + 1
        inside = [pane for index, pane in panes.items() if index >= first]
        users, pages = hll_union(_LOG_REGISTERS), frequent_strings_sketch(_LOG_COUNTERS)
        for pane in inside:
            users.update(pane.users)
            pages.merge(pane.pages)
        leaders = pages.get_frequent_items(frequent_items_error_type.NO_FALSE_POSITIVES)[:TOP]
        windows[name] = {
            "users": users.get_estimate(),
            "clicks": sum(pane.clicks for pane in inside),
            "top": {url: estimate for url, estimate, *_ in leaders},
        }
    return {"events": events, "spam": spam, "windows": windows}
