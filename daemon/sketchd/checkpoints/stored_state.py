"""One monitor's state in format 2: a record, and a blob for each pane.

The names and the order of these structs' fields are stored, and so are those of ``OffsetTracker``,
``Demand``, ``Extent`` and ``Opening``.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NamedTuple

import msgspec

from sketchd.checkpoints.frames import decode
from sketchd.monitors._keys import Outsiders
from sketchd.monitors.base import Monitor
from sketchd.monitors.groups import Group
from sketchd.monitors.offsets import FOREVER, NEVER, OffsetTracker
from sketchd.monitors.shard import Installed, Saved
from sketchd.monitors.state import MonitorState
from sketchd.monitors.timeline.layout import Demand
from sketchd.monitors.timeline.pane import Blob, Extent, Opening, Pane
from sketchd.monitors.timeline.pane_set import PaneSet
from sketchd.monitors.timeline.timeline import Timeline

_Time = Annotated[int, msgspec.Meta(ge=NEVER, le=FOREVER)]
_Total = Annotated[str, msgspec.Meta(pattern="^[0-9]{1,100}$")]
"""As text, because a total can outgrow MessagePack's integers."""


class _Group(msgspec.Struct, array_like=True):
    key: Annotated[int, msgspec.Meta(ge=0)]
    labels: tuple[str, ...]
    totals: list[_Total]
    weight: Annotated[float, msgspec.Meta(ge=0)]
    newest: _Time
    in_other_until: _Time
    summary: bytes | None


class _Pane(msgspec.Struct, array_like=True):
    extent: Extent
    opening: Opening | None = None
    fresh: bool = False


class _PaneSet(msgspec.Struct):
    floor: _Time
    opened: int
    panes: list[_Pane]


class _State(msgspec.Struct):
    series: list[str]
    trackers: list[OffsetTracker]
    refills: list[list[OffsetTracker]]
    skipped: dict[str, int]
    shared: bytes | None
    groups: Annotated[list[_Group], msgspec.Meta(min_length=1)]
    former: list[_Group]
    ended: list[_Total]
    outsiders: bytes
    overflowed_at: _Time
    spilled_at: _Time
    faded_at: _Time
    summarized_from: int
    floor: _Time
    demands: Annotated[list[Demand], msgspec.Meta(min_length=1)]
    sets: dict[int, _PaneSet]
    inherited: dict[int, _PaneSet]
    """The blobs are those of the panes of ``sets``, and then of these, in order."""


class Counters(NamedTuple):
    """What a state had published under its name."""

    series: list[str]
    skipped: Counter[str]
    groups: list[Group]
    former: list[Group]


def series_of(monitor: Monitor[Any]) -> list[str]:
    """Monitors for which this is equal have the same counter series, but for the name."""
    return [monitor.settings.type, *monitor.settings.group_labels, *monitor.counter_labels]


def _panes(timeline: Timeline | None) -> Iterator[Pane]:
    for each in (*timeline.sets.values(), *timeline.inherited.values()) if timeline else ():
        yield from each.panes


def packing(state: MonitorState) -> Iterator[Blob]:
    """Do the slow part of ``save``, a pane at a time."""
    return (pane.blob for pane in _panes(state.timeline) if not pane.is_compressed)


def save(name: str, state: MonitorState) -> Saved:
    groups, timeline = state.groups, state.timeline
    stored = _State(
        series_of(state.monitor),
        state.trackers,
        state.refills,
        dict(state.skipped),
        _bytes(state.shared),
        [*map(_stored_group, groups)],
        [*map(_stored_group, groups.former.values())],
        [*map(str, groups.ended)],
        groups.outsiders.to_bytes(),
        groups.overflowed_at,
        groups.spilled_at,
        state.faded_at,
        state.summarized_from,
        state.floor,
        state.demands,
        _stored_sets(timeline.sets if timeline else {}),
        _stored_sets(timeline.inherited if timeline else {}),
    )
    record = Blob(msgspec.msgpack.encode(stored))
    return Saved(name, state.fingerprint, record, [pane.blob for pane in _panes(timeline)])


def _bytes(summary: Any) -> bytes | None:
    return None if summary is None else bytes(summary.to_bytes())


def _stored_group(group: Group) -> _Group:
    key, labels, totals, *facts, summary = msgspec.structs.astuple(group)
    return _Group(key, labels, [*map(str, totals)], *facts, _bytes(summary))  # type: ignore[call-arg]


def _stored_sets(sets: dict[int, PaneSet]) -> dict[int, _PaneSet]:
    return {
        key: _PaneSet(
            each.floor,
            each.opened,
            [
                *(_Pane(pane.extent) for pane in each.closed),
                *(_Pane(pane.extent, opening, pane.fresh) for opening, pane in each.open.items()),
            ],
        )
        for key, each in sets.items()
    }


def load(saved: Saved, wanted: Installed) -> MonitorState:
    """With the demands that it had, which may not be the monitor's. Raises ValueError."""
    stored, monitor = decode(saved.record.data, _State), wanted.monitor
    state = MonitorState(monitor, wanted.fingerprint)
    _check(stored, state, len(saved.panes))
    state.trackers, state.refills = stored.trackers, stored.refills
    state.skipped, state.demands = Counter(stored.skipped), stored.demands
    state.shared = None if stored.shared is None else monitor.load_shared(stored.shared)
    groups = state.groups
    groups.fill([_group(each, monitor) for each in stored.groups])
    groups.former = {each.key: _group(each) for each in stored.former}
    groups.ended, groups.limit = tuple(map(int, stored.ended)), stored.demands[0].groups
    groups.outsiders = Outsiders.from_bytes(stored.outsiders)
    groups.overflowed_at, groups.spilled_at = stored.overflowed_at, stored.spilled_at
    if timeline := state.timeline:
        blobs = iter(saved.panes)
        timeline.sets = _sets(stored.sets, blobs, timeline)
        timeline.inherited = _sets(stored.inherited, blobs, timeline)
    state.floor, state.faded_at = stored.floor, stored.faded_at
    state.summarized_from = stored.summarized_from
    state.arrange(monitor, NEVER)
    return state


def _check(stored: _State, blank: MonitorState, blobs: int) -> None:
    sides, model = len(blank.trackers), blank.groups[0]
    sets = [*stored.sets.values(), *stored.inherited.values()]
    panes = [pane for each in sets for pane in each.panes]
    levels = [level for demand in stored.demands for level in demand.levels]
    shapes = {(len(each.labels), len(each.totals)) for each in (*stored.groups, *stored.former)}
    if not (
        all(len(each) == sides for each in (stored.trackers, *stored.refills))
        and (stored.shared is None, not stored.sets) == (blank.shared is None, not blank.timeline)
        and shapes == {(len(model.labels), len(model.totals))}
        and len({each.summary is None for each in stored.groups}) == 1
        and len(stored.ended) == len(model.totals)
        and len(panes) == blobs
        and all(NEVER < each.extent.oldest <= each.extent.newest < FOREVER for each in panes)
        and all(bool(each.levels) == bool(blank.demand.levels) for each in stored.demands)
        and all(0 < value <= FOREVER for level in levels for value in level)
        and all(0 <= each.groups <= 2**24 for each in stored.demands)
    ):
        raise ValueError("it is not of this monitor's type")


def _group(stored: _Group, monitor: Monitor[Any] | None = None) -> Group:
    summary = monitor.load_summary(stored.summary) if monitor and stored.summary else None
    facts = stored.weight, stored.newest, stored.in_other_until
    return Group(stored.key, stored.labels, tuple(map(int, stored.totals)), *facts, summary)


def _sets(
    stored: dict[int, _PaneSet], blobs: Iterator[Blob], timeline: Timeline
) -> dict[int, PaneSet]:
    sets = {}
    for key, each in stored.items():
        panes = sets[key] = PaneSet(timeline.blank, each.floor)
        panes.opened = each.opened
        for entry in each.panes:
            pane = Pane(None, next(blobs), entry.extent)
            if entry.opening is None:
                panes.closed.append(pane.close())
            else:
                panes.open[entry.opening], pane.fresh = pane, entry.fresh
    return sets


def counters(saved: Saved) -> Counters:
    stored = decode(saved.record.data, _State)
    groups: Sequence[list[Group]] = [
        [*map(_group, each)] for each in (stored.groups, stored.former)
    ]
    return Counters(stored.series, Counter(stored.skipped), groups[0], groups[1])
