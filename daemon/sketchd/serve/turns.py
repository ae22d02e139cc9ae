"""Questions take short turns on the state thread, behind batches and scrapes."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Protocol, TypeVar

from sketchd.serve.parameters import Refusal
from sketchd.serve.past import Past, Work

T = TypeVar("T")

MOST_SECONDS = 20
"""Of the state thread's time, for one question."""
_MOST_UNDER_WAY = 8
"""Each holds a copy of a monitor's open panes, and its answer so far."""
_SHORTEST_TURN, _LONGEST_TURN = 0.005, 0.025


class Archive(Protocol):
    """What questions about the past need of the daemon."""

    async def on_state_thread(self, job: Callable[[], T]) -> T: ...

    def pasts(self) -> Mapping[str, Past]:
        """Each monitor's. Only the state thread may call this."""


class Turns:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._places = asyncio.Semaphore(_MOST_UNDER_WAY)
        self._turn = asyncio.Lock()
        self._scrapes = 0
        self._no_scrape = asyncio.Event()
        self._no_scrape.set()

    @contextmanager
    def held_up(self) -> Iterator[None]:
        """A scrape is rendered on another thread, which a question would keep from the GIL."""
        self._scrapes += 1
        self._no_scrape.clear()
        try:
            yield
        finally:
            self._scrapes -= 1
            if not self._scrapes:
                self._no_scrape.set()

    async def work_out(
        self, begin: Callable[[Mapping[str, Past]], Work[T]], is_wanted: Callable[[], bool]
    ) -> T:
        """Raises ConnectionResetError once the answer is no longer wanted."""

        def whole() -> Work[T]:
            return (yield from begin(self._archive.pasts()))

        work, spent = whole(), 0.0
        async with self._places:
            while spent < MOST_SECONDS:
                async with self._turn:
                    await self._no_scrape.wait()
                    if not is_wanted():
                        raise ConnectionResetError
                    turn = partial(self._take_turn, work, time.perf_counter())
                    result, took = await self._archive.on_state_thread(turn)
                if result:
                    return result[0]
                spent += took
        fix = "take fewer steps, or a shorter range or window"
        raise Refusal("step", f"the limit is {MOST_SECONDS} seconds of work: {fix}")

    def _take_turn(self, work: Work[T], queued_at: float) -> tuple[list[T], float]:
        """Behind long batches a turn is longer too, or a backlog would starve every question."""
        start, used = time.perf_counter(), time.thread_time()
        deadline = start + min(max((start - queued_at) / 4, _SHORTEST_TURN), _LONGEST_TURN)
        try:
            next(work)
            # The event loop sets this count, and the GIL makes it safe to read here.
            while time.perf_counter() < deadline and not self._scrapes:
                next(work)
        except StopIteration as end:
            return [end.value], 0
        return [], time.thread_time() - used
