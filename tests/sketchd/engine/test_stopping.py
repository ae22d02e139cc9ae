import asyncio
from types import SimpleNamespace

from sketchd.engine.checkpointer import Checkpointer
from sketchd.engine.store import Mode
from sketchd.kafka.batch import Partition


async def test_a_stop_that_comes_just_as_offsets_are_committed_is_not_lost():
    async def commit(offsets):
        task.cancel()

    async def go_on_after_committing():
        await checkpointer.commit()
        await asyncio.sleep(0)

    cluster, store = SimpleNamespace(up=True), SimpleNamespace(commit=commit)
    checkpointer = Checkpointer(None, None, None, cluster, Mode(None, store, None))
    checkpointer._uncommitted = {Partition("events", 0): 1}
    task = asyncio.create_task(go_on_after_committing())
    await asyncio.wait([task])
    assert task.cancelled()
