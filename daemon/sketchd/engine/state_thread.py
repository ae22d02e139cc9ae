"""The one thread that touches the state. The event loop keeps to I/O, and nothing needs a lock."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_Job = tuple[Callable[[], Any], Future[Any]]


class StateThread:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "sketchd-state")
        self._waiting: deque[_Job] = deque()

    async def call(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Jobs run in the order given. One that is cancelled runs whole or not at all."""
        return await self._submit(partial(job, *arguments), self._waiting.append)

    async def call_next(self, job: Callable[[], T]) -> T:
        """Go ahead of the jobs that wait. This is for one that changes no count."""
        return await self._submit(job, self._waiting.appendleft)

    def _submit(self, job: Callable[[], T], enqueue: Callable[[_Job], None]) -> asyncio.Future[T]:
        outcome: Future[T] = Future()
        enqueue((job, outcome))
        self._thread.submit(self._run_first)
        return asyncio.wrap_future(outcome)

    def _run_first(self) -> None:
        job, outcome = self._waiting.popleft()
        if outcome.set_running_or_notify_cancel():
            try:
                result = job()
                del job  # before its caller wakes, which can then reuse a batch's buffer
                outcome.set_result(result)
            except BaseException as error:
                outcome.set_exception(error)
                del outcome  # or a cycle through the traceback would keep the job's batch alive

    def close(self) -> None:
        self._thread.shutdown()
