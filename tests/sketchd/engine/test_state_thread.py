import asyncio
import gc
import threading
import weakref
from concurrent.futures import Future
from contextlib import asynccontextmanager, closing, suppress
from functools import partial

import pytest

from sketchd.engine.state_thread import StateThread


@pytest.fixture
def worker():
    with closing(StateThread()) as worker:
        yield worker


@asynccontextmanager
async def busy(worker):
    """Jobs that are given within this have to wait."""
    began, may_end = threading.Event(), threading.Event()
    held = asyncio.create_task(worker.call(lambda: began.set() or may_end.wait()))
    await asyncio.to_thread(began.wait)
    try:
        yield
        await asyncio.sleep(0)
    finally:
        may_end.set()
    await held


async def test_jobs_run_in_order_but_for_one_that_goes_next(worker):
    ran = []
    async with busy(worker):
        jobs = asyncio.gather(
            worker.call(ran.append, "first"),
            worker.call(ran.append, "second"),
            worker.call_next(lambda: ran.append("urgent") or "its own result"),
        )
    assert await jobs == [None, None, "its own result"]
    assert ran == ["urgent", "first", "second"]


async def test_a_job_that_is_cancelled_while_it_waits_never_runs(worker):
    ran = []
    async with busy(worker):
        dropped = asyncio.create_task(worker.call(ran.append, "dropped"))
        await asyncio.sleep(0)
        dropped.cancel()
        await asyncio.wait([dropped])
    await worker.call(ran.append, "later")
    assert ran == ["later"]


async def test_an_error_reaches_the_caller_and_later_jobs_still_run(worker):
    with pytest.raises(ValueError, match="invalid literal"):
        await worker.call(int, "x")
    assert await worker.call(int, "7") == 7


def test_a_job_lets_go_of_its_arguments_before_its_caller_is_told(worker):
    batch, outcome, left = set(), Future(), []
    remains = weakref.ref(batch)
    outcome.add_done_callback(lambda _: left.append(remains()))
    worker._waiting.append((partial(len, batch), outcome))
    del batch
    worker._run_first()
    assert left == [None]


async def test_a_failed_job_lets_go_of_its_arguments_without_the_garbage_collector(worker):
    batch = set()
    remains = weakref.ref(batch)
    gc.disable()
    try:
        with suppress(TypeError):
            await worker.call(int, batch)
        del batch
        await worker.call(int)
        assert remains() is None
    finally:
        gc.enable()
