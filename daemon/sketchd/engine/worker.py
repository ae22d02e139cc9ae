"""The one thread that touches the state. The event loop keeps to I/O, and nothing needs a lock."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Worker:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "sketchd-state")

    async def call(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Jobs run in the order given. One that is cancelled runs whole or not at all."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, job, *arguments)

    def close(self) -> None:
        self._thread.shutdown()
