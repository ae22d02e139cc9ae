import random
from types import SimpleNamespace

from sketchd.monitors.offsets import Clock
from sketchd.monitors.panes import _PANE_OVERHEAD, Layout, Panes, Shape

LENGTH = 120


class Times(list):
    """An exact sketch."""

    merges = 0

    def merge(self, other):
        Times.merges += 1
        self += other

    def copy(self):
        return Times(self)

    @property
    def nbytes(self):
        return len(self)


LAYOUT = Layout((Shape.of(LENGTH, 12),), Times, max_future=30)


def add(panes, time, now):
    cell = SimpleNamespace(clock=Clock(now, now, 0), oldest=time, newest=time, count=1)
    panes.add(cell, lambda sketch, _: sketch.append(time))


def test_a_condensed_ring_holds_what_its_panes_do_whatever_has_changed():
    rng, panes, now = random.Random(1), Panes(LAYOUT), 1000
    ring, runs = panes.rings[LENGTH], 0
    for _ in range(3000):
        now += rng.choice([0, 0, 1, 3, 11]) if rng.random() < 0.99 else 70
        target = panes if rng.random() < 0.9 else Panes(LAYOUT)
        add(target, now + rng.choice([0, 0, 0, 0, 25, -rng.randrange(LENGTH)]), now)
        if target is not panes:
            panes.merge(target)
        if rng.random() < 0.3:
            panes.expire(Clock(now, now, 0))
        after = now - rng.choice([LENGTH] * 5 + [rng.randrange(LENGTH)])
        until = now - rng.choice([0] * 9 + [30])

        condensed = ring.condensed(after, until)

        held = [time for _, pane in sorted(ring.panes.items()) for time in pane.sketch]
        assert [time for pane in condensed for time in pane.sketch] == held
        for pane in condensed:
            facts = min(pane.sketch), max(pane.sketch), len(pane.sketch)
            assert (pane.oldest, pane.newest, pane.count) == facts
        made = [pane for pane in condensed if all(pane is not each for each in ring.panes.values())]
        assert all(pane.is_within(after, until) for pane in made)
        everything = [*ring.panes.values(), *made]
        assert ring.nbytes == sum(pane.count + _PANE_OVERHEAD for pane in everything)
        runs += len(made)
    assert runs > 2000


def test_closed_panes_are_merged_only_once():
    panes, before = Panes(LAYOUT), Times.merges
    for time in range(1001, 1101):
        add(panes, time, time)
        condensed = panes.rings[LENGTH].condensed(1000, time)
    assert [pane.count for pane in condensed] == [90, 10]
    assert Times.merges - before == 8
