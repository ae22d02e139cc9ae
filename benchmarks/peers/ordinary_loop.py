"""The ordinary configuration as one writes it by hand: aiokafka, orjson, DataSketches and rbloom.

An event updates one pane. Windows are merged only at the end: it is not scraped, and saves nothing.
"""

import asyncio
import gc
from collections import Counter, defaultdict
from functools import partial
from typing import Any

from aiokafka import AIOKafkaConsumer
from datasketches import (
    frequent_items_error_type,
    frequent_strings_sketch,
    hll_sketch,
    hll_union,
    kll_floats_sketch,
    tgt_hll_type,
)
from orjson import loads
from rbloom import Bloom

from benchmarks.ordinary.job import LENGTHS, QUANTILES, TOP, WINDOWS, Answer
from benchmarks.peers.job import compete
from benchmarks.peers.panes import load_keys

RANK_ERROR = 0.005
"""KLL's error is in the rank, where sketchd's and ClickHouse's is in the value."""

_PANE, _COUNT_PANE = LENGTHS["5m"] // 12, LENGTHS["1m"] // 12
_LOG_REGISTERS, _LOG_COUNTERS, _KLL_SIZE = 14, 12, 800


class Pane:
    __slots__ = ("add_page", "latencies", "pages", "users")

    def __init__(self) -> None:
        self.users = defaultdict(partial(hll_sketch, _LOG_REGISTERS, tgt_hll_type.HLL_8))
        self.latencies = defaultdict(partial(kll_floats_sketch, _KLL_SIZE))
        self.pages = frequent_strings_sketch(_LOG_COUNTERS)
        self.add_page = self.pages.update


async def drain(brokers: str, topic: str, events: int, listed: Bloom, **fetching: int) -> Answer:
    panes: dict[int, Pane] = defaultdict(Pane)
    counts: dict[int, dict[tuple[str, int], int]] = defaultdict(partial(defaultdict, int))
    seen = blocked = 0
    tick = pane = requests = None
    async with AIOKafkaConsumer(
        topic,
        bootstrap_servers=brokers,
        auto_offset_reset="earliest",
        # Cheaper than the default of 1 MB, whose records fall out of the cache.
        **{"max_partition_fetch_bytes": 128 << 10, **fetching},
    ) as consumer:
        while seen < events:
            for records in (await consumer.getmany(timeout_ms=2000)).values():
                seen += len(records)
                for record in records:
                    event = loads(record.value)
                    if (now := (event["ts"] - 1) // _COUNT_PANE) != tick:
                        tick, pane, requests = now, panes[now * _COUNT_PANE // _PANE], counts[now]
                    route = event["route"]
                    pane.users[event["country"]].update(event["user"]["id"])
                    pane.add_page(event["page"])
                    pane.latencies[route].update(event["latency_ms"])
                    requests[route, event["status"]] += 1
                    if event["client"] in listed:
                        blocked += 1
    return {"events": seen, "blocked": blocked, **(_windows(panes, counts) if seen else {})}


def _inside(panes: dict[int, Any], length: int, window: str) -> list[Any]:
    first = max(panes) - LENGTHS[window] // length + 1
    return [pane for index, pane in panes.items() if index >= first]


def _windows(panes: dict[int, Pane], counts: dict[int, Any]) -> Answer:
    answer: Answer = {monitor: {} for monitor in WINDOWS}
    for window in WINDOWS["users"]:
        users = defaultdict(partial(hll_union, _LOG_REGISTERS))
        for pane in _inside(panes, _PANE, window):
            for country, sketch in pane.users.items():
                users[country].update(sketch)
        answer["users"][window] = {name: each.get_estimate() for name, each in users.items()}
    for window in WINDOWS["pages"]:
        pages = frequent_strings_sketch(_LOG_COUNTERS)
        for pane in _inside(panes, _PANE, window):
            pages.merge(pane.pages)
        leaders = pages.get_frequent_items(frequent_items_error_type.NO_FALSE_POSITIVES)[:TOP]
        answer["pages"][window] = {page: estimate for page, estimate, *_ in leaders}
    for window in WINDOWS["requests"]:
        totals: Counter[tuple[str, int]] = Counter()
        for requests in _inside(counts, _COUNT_PANE, window):
            totals.update(requests)
        answer["requests"][window] = {f"{key[0]} {key[1]}": n for key, n in totals.items()}
    for window in WINDOWS["latency"]:
        routes = defaultdict(partial(kll_floats_sketch, _KLL_SIZE))
        for pane in _inside(panes, _PANE, window):
            for route, sketch in pane.latencies.items():
                routes[route].merge(sketch)
        answer["latency"][window] = {
            route: each.get_quantiles(QUANTILES, inclusive=True) for route, each in routes.items()
        }
    return answer


def main(**fetching: int) -> None:
    # The records hold no cycles, and collecting would walk every one of them.
    gc.disable()
    compete(load_keys, lambda *job: asyncio.run(drain(*job, **fetching)))


if __name__ == "__main__":
    main()
