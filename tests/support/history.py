"""A long history that is quick to make, and what any store must do with it.

A store here has ``save(run)``, which returns the bytes written, ``load(run)`` and ``size()``.
"""

import random

from tests.support.offline import Run

DAY = 86_400_000
DAY_BYTES = 10_000
"""The least that a day's pane takes: its items cannot be compressed further."""


class History(Run):
    def __init__(self, kept="400d", days=0):
        self.yaml = f"monitors: {{m: {{type: top, field: item, windows: [1d], history: {kept}}}}}"
        super().__init__(self.yaml)
        self._random = random.Random(1)
        for _ in range(days):
            self.day()

    @property
    def shard(self):
        return self.pipeline.shards[0]

    def hours(self, count):
        for _ in range(count):
            self.day(DAY // 24)
        return self

    def day(self, length=DAY):
        items = [{"item": self._random.randbytes(100).hex()} for _ in range(100)]
        return self.wait(length).feed(items).wait(0)


def panes(shard):
    """The bytes of every pane."""
    sets = shard.monitors["m"].timeline.sets.values()
    return sorted(pane.blob.data for each in sets for pane in (*each.closed, *each.open.values()))


async def check_cost_follows_change(store):
    run, costs = History(), []
    for more, days in ((20, 20), (100, 120)):
        for _ in range(more):
            run.day()
        await store.save(run)
        assert await store.size() > days * DAY_BYTES
        await store.save(run)
        # As after a restart, which must not make old panes look new.
        run.pipeline.adopt(await store.load(run))
        costs.append(await store.save(run.feed([{"item": "one more"}])))
        assert panes(await store.load(run)) == panes(run.shard)
    # What is left is the list of the panes.
    assert costs[0] < 4 * DAY_BYTES
    assert costs[1] - costs[0] < 100 * 100


async def check_size_is_bounded(store):
    run, written = History("20d"), 0
    for _ in range(60):
        written += await store.save(run.day())
        live = sum(map(len, panes(run.shard)))
        assert await store.size() < 2 * live + 15 * DAY_BYTES
    assert 20 * DAY_BYTES < live < 40 * DAY_BYTES
    assert written < 60 * 6 * DAY_BYTES
    assert panes(await store.load(run)) == panes(run.shard)
