"""Reading format 1, in which each window of each group was a ring of panes of its own.

A ``Header`` frame comes first, and then for each monitor a ``_Monitor`` and its ``_Group`` frames.
The rings overlap, so they cannot be united. Each becomes a set of panes that is never written, and
a question about the time before the upgrade is put to the shortest that reaches it.
"""

import hashlib
import json
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from sketchd.checkpoints.frames import Frames, StoredStream, decode
from sketchd.monitors import last_records
from sketchd.monitors._keys import Outsiders
from sketchd.monitors.groups import Group, Groups
from sketchd.monitors.offsets import FOREVER, NEVER, OffsetTracker
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.shard import Installed, Saved
from sketchd.monitors.state import MonitorState
from sketchd.monitors.timeline._cells import CELL, Cells
from sketchd.monitors.timeline.layout import Demand, Level, essential
from sketchd.monitors.timeline.pane import Blob, Content, Pane
from sketchd.monitors.timeline.pane_set import PaneSet
from sketchd.monitors.types.count import BILLION, ExactCount
from sketchd.monitors.types.sample import RecordSample
from sketchd.sketch_internals import SketchBank
from streamsketch import DGIM, Sketch, SlidingSample

_BUCKET = np.dtype([("first", "<i8"), ("last", "<i8"), ("weight", "<f8")])
_BUCKETS_TO_A_PANE = 16
_SLIDING_SAMPLE = 27
_DEFAULTS = {"panes": 12, "max_groups": 100}
_Time = Annotated[int, msgspec.Meta(ge=NEVER, le=FOREVER)]


class Header(msgspec.Struct):
    shard: int
    shards: int
    written: int
    streams: dict[str, StoredStream]
    monitors: int


class _Monitor(msgspec.Struct, rename={"trackers": "tracks"}):
    name: str
    fingerprint: str
    trackers: list[OffsetTracker]
    skipped: dict[str, int]
    shared: bytes | None
    groups: int


class _Group(msgspec.Struct, array_like=True):
    key: int
    labels: tuple[str, ...]
    counters: dict[str, int | float]
    newest: _Time
    in_other_until: _Time
    timeline: bytes | None


class _RingPane(msgspec.Struct, array_like=True):
    oldest: int
    newest: int
    count: int
    sketch: bytes


class _Record(msgspec.Struct):
    """A monitor's frames as one, which is how format 2 keeps them while they are set aside."""

    written: int
    newest: dict[str, int]
    """By stream."""
    monitor: _Monitor
    groups: list[_Group]


class _Cell(NamedTuple):
    slot: int
    records: int
    oldest: int
    newest: int
    weight: float
    sketch: Any = None


def read(frames: Frames) -> tuple[Header, list[Saved]]:
    header, states = frames.read(Header), []
    newest = {name: each.tracker.newest for name, each in header.streams.items()}
    for _ in range(header.monitors):
        monitor = frames.read(_Monitor)
        groups = [frames.read(_Group) for _ in range(monitor.groups)]
        record = Blob(msgspec.msgpack.encode(_Record(header.written, newest, monitor, groups)))
        states.append(Saved(monitor.name, monitor.fingerprint, record, format=1))
    return header, states


def fits(saved: Saved, wanted: Installed) -> bool:
    return _windows_of(decode(saved.record.data, _Record), wanted) is not None


def _windows_of(record: _Record, wanted: Installed) -> list[tuple[int, bool]] | None:
    """The windows that the state was built for, or None if it is not this monitor's.

    Its fingerprint took in keys that no longer matter, so the likely values of those are tried.
    """
    settings = wanted.monitor.settings
    apart = {"stream", "where", "with_", "by", "windows", "panes", *settings.PRESENTATION}
    apart |= set() if settings.type == "reconcile" else {"history"}
    keys = settings.model_dump(mode="json", exclude=apart, exclude_defaults=True)
    if "panes" in settings.model_fields_set and (panes := settings.model_dump()["panes"]) != 12:
        keys["panes"] = panes
    keys |= {"type": settings.type, "by": [*settings.group_labels.values()]}
    optional = [[None, key] for key in settings.CAPACITY & keys.keys()]
    inputs, clock = json.loads(wanted.released_inputs)
    read = [
        [*each[:3], sorted(tracker.topic_ids), each[4]]
        for each, tracker in zip(inputs, record.monitor.trackers, strict=False)
    ]
    for windows, sources, *unset in product(
        _likely_windows(record, wanted), (inputs, read), *optional
    ):
        kept = {key: value for key, value in keys.items() if key not in unset}
        facts = json.dumps([kept | {"windows": windows}, sources, clock], sort_keys=True)
        if hashlib.sha256(facts.encode()).hexdigest()[:32] == record.monitor.fingerprint:
            return [*windows]
    return None


def _likely_windows(record: _Record, wanted: Installed) -> Iterator[list[tuple[int, bool]]]:
    """Those of now, those without any one or without the longest few, and those of the rings."""
    windows = wanted.monitor.settings.all_windows
    now = sorted((each.length, each.in_records) for each in windows if each.period is None)
    yield now
    for place in range(len(now)):
        yield from (now[:place], now[:place] + now[place + 1 :])
    with suppress(msgspec.DecodeError, IndexError):
        rings = msgspec.msgpack.decode(
            record.groups[0].timeline or b"", type=dict[int, msgspec.Raw]
        )
        yield sorted((length, False) for length in rings)


def load(saved: Saved, wanted: Installed) -> MonitorState:
    """With the demand that it had, which may not be the monitor's. Raises ValueError."""
    record, monitor = decode(saved.record.data, _Record), wanted.monitor
    windows, stored = _windows_of(record, wanted) or [], record.monitor
    state = MonitorState(monitor, wanted.fingerprint)
    labels = {len(group.labels) for group in record.groups}
    found = len(stored.trackers), stored.shared is None, labels
    if found != (len(state.trackers), state.shared is None, {len(state.groups.labels[0])}):
        raise ValueError("it is not of this monitor's type")
    state.trackers, state.skipped = stored.trackers, Counter(stored.skipped)
    state.shared = None if stored.shared is None else monitor.load_shared(stored.shared)
    lengths = [length for length, in_records in windows if not in_records]
    groups = [_group(each, wanted, len(lengths) < len(windows)) for each in record.groups]
    state.groups.fill(groups)
    if labels != {0}:
        state.groups.overflowed_at = state.groups.spilled_at = groups[0].newest

    now = _present(record, wanted)
    state.faded_at = now
    if isinstance(monitor, PaneMonitor) and state.timeline:
        for length, panes in _rings(record, monitor, lengths):
            floor = NEVER if length == FOREVER or now == NEVER else now - length + 1
            ring = state.timeline.inherited[length] = PaneSet(monitor.blank, floor)
            ring.closed = [_pane(cells, monitor, state.groups) for cells in panes]
            ring.drop_before(floor)
        state.floor = min((each.floor for each in state.timeline.inherited.values()), default=now)
        reach = max(lengths, default=1)
        levels = [
            *(each for each in monitor.demand.levels if each.reach <= reach),
            _level(reach, monitor.demand),
        ]
        state.demands = [
            Demand(
                essential(levels),
                max(len(groups) - 1, monitor.demand.groups),
                len(lengths) < len(windows),
            )
        ]
    elif monitor.demand.levels:
        state.floor = state.floor_at(now)
    state.arrange(monitor, NEVER)
    return state


def _present(record: _Record, wanted: Installed) -> int:
    """Where the windows ended. On the event clock, other monitors' streams have no say."""
    if json.loads(wanted.released_inputs)[1] == "wall":
        return record.written
    streams = [record.newest.get(source.stream, NEVER) for source in wanted.monitor.inputs]
    return max([*streams, *(tracker.newest for tracker in record.monitor.trackers)])


def _level(reach: int, demand: Demand) -> Level:
    """As wide as the monitor would have it."""
    widths = [each.width for each in demand.levels if each.reach >= reach]
    return Level(
        FOREVER if reach == FOREVER else min(widths, default=demand.levels[-1].width), reach
    )


def _group(stored: _Group, wanted: Installed, in_records: bool) -> Group:
    monitor, counters = wanted.monitor, stored.counters
    summary: Any = None
    totals = tuple(int(counters.get(name, 0)) for name in monitor.COUNTERS)
    if isinstance(monitor, ExactCount):
        total, histograms = decode(stored.timeline or b"", tuple[str, list[bytes]])
        totals = (int(total),)
        if in_records:
            state = [last_records.SPAN, *_dgim_state(b"".join(histograms[-1:]))[1:]]
            summary = monitor.load_summary(_resealed(histograms[-1][:4], state))
    elif monitor.settings.type == "count":
        totals = (int(counters.get("events", 0)) * BILLION,)
    elif stored.timeline and not isinstance(monitor, PaneMonitor):
        summary = monitor.load_summary(stored.timeline)
    if min(totals, default=0) < 0:
        raise ValueError("a counter is negative")
    # Until the panes have been weighed, or if there are none, the counters rank the groups.
    weight = 0.0 if isinstance(monitor, PaneMonitor) else float(sum(totals))
    key = stored.key % 2**64
    return Group(key, stored.labels, totals, weight, stored.newest, stored.in_other_until, summary)


def _rings(
    record: _Record, monitor: PaneMonitor[Any, Any], lengths: list[int]
) -> Iterator[tuple[int, Iterable[Sequence[_Cell]]]]:
    """Each ring's length, shortest first, and the cells of each of its panes."""
    timelines = [group.timeline or b"" for group in record.groups]
    if isinstance(monitor, ExactCount):
        if lengths:
            yield max(lengths), _bucket_panes(timelines)
    elif isinstance(monitor, RecordSample):
        samples = [decode(each, list[bytes]) for each in timelines]
        if finite := [length for length in lengths if length < FOREVER]:
            yield max(finite), _sample_panes(record, [b"".join(each[-1:]) for each in samples])
        if FOREVER in lengths:
            yield FOREVER, _sample_panes(record, [b"".join(each[:1]) for each in samples])
    else:
        rings = [decode(each, dict[int, list[_RingPane]]) for each in timelines]
        for length in lengths:
            yield length, _ring_panes([each.get(length, []) for each in rings], length, monitor)


def _ring_panes(
    rings: list[list[_RingPane]], length: int, monitor: PaneMonitor[Any, Any]
) -> Iterable[list[_Cell]]:
    """Each cell has its own times, so a pane need only gather cells of about the same."""
    panes: dict[int, list[_Cell]] = defaultdict(list)
    generic = isinstance(monitor.blank, SketchBank)
    from_bytes = monitor.new_sketch().from_bytes if generic else Sketch.from_bytes
    weighted = monitor.settings.type == "top" and monitor.settings.weight is not None
    for slot, ring in enumerate(rings):
        for each in ring:
            sketch: Any = from_bytes(each.sketch)
            weight = sketch.total if weighted else each.count
            cell = _Cell(slot, each.count, each.oldest, each.newest, weight, sketch)
            panes[-(-each.newest // -(-length // _DEFAULTS["panes"]))].append(cell)
    return [cells for _, cells in sorted(panes.items())]


def _bucket_panes(timelines: list[bytes]) -> Iterator[list[_Cell]]:
    """A pane may have several cells of a group, but only one of ``__other__``."""
    cells = []
    for slot, timeline in enumerate(timelines):
        histogram = b"".join(decode(timeline, tuple[str, list[bytes]])[1][:1])
        for first, last, weight in np.frombuffer(_dgim_state(histogram)[-1], _BUCKET).tolist():
            cells.append(_Cell(slot, min(max(round(weight), 1), 2**32), first, last, weight))
    yield from ([cell] for cell in cells if cell.slot == 0)
    listed = sorted((cell for cell in cells if cell.slot), key=lambda cell: cell.newest)
    size = _BUCKETS_TO_A_PANE * len(timelines)
    yield from (listed[start : start + size] for start in range(0, len(listed), size))


def _sample_panes(record: _Record, samples: list[bytes]) -> list[list[_Cell]]:
    """A reservoir is a sliding sample in which every time is 0."""
    cells = []
    for slot, (group, data) in enumerate(zip(record.groups, samples, strict=True)):
        Sketch.from_bytes(data)
        header = data[:2] + bytes([_SLIDING_SAMPLE]) + data[3:4]
        sample = SlidingSample.from_bytes(_resealed(header, msgspec.Raw(data[4:-4])))
        if len(sample):
            cells.append(_Cell(slot, sample.count, 0, max(group.newest, 0), sample.count, sample))
    return [cells] if cells else []


def _dgim_state(data: bytes) -> list[Any]:
    DGIM.from_bytes(data)
    return decode(data[4:-4], list[Any])


def _resealed(header: bytes, state: Any) -> bytes:
    """A sketch in its stored form of version 1."""
    body = header + msgspec.msgpack.encode(state)
    return body + struct.pack("<I", zlib.crc32(body))


def _pane(cells: Sequence[_Cell], monitor: PaneMonitor[Any, Any], groups: Groups) -> Pane:
    """A group that got its slot late may have as much in ``__other__`` as that holds."""
    bank = None if monitor.blank is None else monitor.blank.empty()
    rest = [cell for cell in cells if cell.slot == 0]
    oldest = min((cell.oldest for cell in rest), default=FOREVER)
    newest = max((cell.newest for cell in rest), default=NEVER)
    overflow = float(sum(cell.weight for cell in rest))
    rows = [(0, sum(cell.records for cell in rest), oldest, newest, overflow, 0.0)]
    doubted: set[int] = set()
    for cell in cells:
        if cell.slot:
            # Only a group's first cell says so, as merging adds these up.
            late = groups.in_other_until[cell.slot] >= oldest and cell.slot not in doubted
            doubted.add(cell.slot)
            rows.append((int(groups.keys[cell.slot]), *cell[1:5], overflow * late))
            groups.weights[cell.slot] += cell.weight
        if bank is not None:
            bank.put(len(rows) - 1 if cell.slot else 0, cell.sketch)
    outsiders = Outsiders(overflow).to_bytes() if rest and groups.labels[0] else None
    return Pane(Content(Cells.of(np.array(rows, CELL), outsiders), bank)).close()
