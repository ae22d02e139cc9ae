"""Fitting a shard's state to a configuration, after a live edit or after one made while stopped.

A state belongs to whichever monitor means the same, whatever its name. Counters belong to the name,
because Prometheus would take any jump in them for traffic.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sketchd.checkpoints import stored_state
from sketchd.checkpoints.format import fits, revive
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import NEVER, OffsetTracker, Refill
from sketchd.monitors.shard import Installed, Saved, Shard, StreamState
from sketchd.monitors.state import MonitorState
from sketchd.pipeline.plan import Plan
from sketchd.settings import DAY

UNDO_TIME = 7 * DAY
UNDO_BYTES = 256 << 20
"""Of all shards together. What the latest edit set aside is kept even if it is more."""
_ENTRY_BYTES = 64 << 10
"""The least that a state counts for, which limits their number."""


def present(
    plan: Plan, monitor: Monitor[Any], shards: Iterable[Shard], wall: int, arriving: int = NEVER
) -> int:
    """Where a monitor's windows end."""
    if plan.config.clock == "wall":
        return wall
    for shard in shards:
        streams = [shard.streams[source.stream].tracker for source in monitor.inputs]
        own = shard.monitors[monitor.name].trackers if monitor.name in shard.monitors else ()
        arriving = max(arriving, *(tracker.newest for tracker in (*streams, *own)))
    return arriving


def shares_state(monitor: Monitor[Any]) -> bool:
    """Whether a new monitor starts with a copy of one that means the same.

    Not where keys that decide the counters, such as a list, are no part of the meaning.
    """
    return bool(monitor.demand.levels)


def conform(shard: Shard, plan: Plan, wall: int) -> None:
    """Give each monitor the state that fits it best, and set aside what no monitor takes."""
    forget_expired(shard, wall)
    _conform_streams(shard, plan, wall)
    kept, retired = {}, [each for each in shard.set_aside if each.until is None]
    for name, state in shard.monitors.items():
        wanted = plan.installed.get(name)
        if wanted and wanted.fingerprint == state.fingerprint and not _unconverted(shard, wanted):
            kept[name] = state
        else:
            retired.append(stored_state.save(name, state))
    saved = [*retired, *(each for each in shard.set_aside if each.until is not None)]
    taken: list[Saved] = []
    shard.monitors = {
        name: kept.get(name) or _successor(shard, wanted, saved, kept, taken)
        for name, wanted in plan.installed.items()
    }
    for name, monitor in plan.monitors.items():
        _adapt(shard.monitors[name], monitor, plan, present(plan, monitor, [shard], wall), wall)
    shard.set_aside = _still_aside(shard, saved, taken, wall)
    shard.changes += 1


def take_renamed(shard: Shard, installed: Mapping[str, Installed]) -> None:
    """Put back in use the states of a restored shard whose monitors have only a new name."""
    for name, wanted in installed.items():
        renamed = [each for each in shard.set_aside if each.until is None and fits(each, wanted)]
        if renamed and name not in shard.monitors:
            shard.monitors[name] = revive(renamed[0], wanted)
            shard.set_aside.remove(renamed[0])


def forget_expired(shard: Shard, wall: int) -> None:
    states = [each for each in shard.set_aside if each.until is None or each.until > wall]
    streams = {name: each for name, each in shard.streams_set_aside.items() if each[1] > wall}
    shard.changes += (states, streams) != (shard.set_aside, shard.streams_set_aside)
    shard.set_aside, shard.streams_set_aside = states, streams


def _conform_streams(shard: Shard, plan: Plan, wall: int) -> None:
    known = shard.streams_set_aside | {
        name: (stream, wall + UNDO_TIME) for name, stream in shard.streams.items()
    }
    for name in shard.streams_set_aside.keys() & plan.topics.keys():
        known[name] = known[name][0].copy(), wall  # a checkpoint under way may hold the original
        known[name][0].tracker.goal = None
    shard.streams = {
        name: known.pop(name)[0] if name in known else StreamState() for name in plan.topics
    }
    shard.streams_set_aside = known


def _unconverted(shard: Shard, wanted: Installed) -> list[Saved]:
    """A monitor's state of format 1 that an edit made with the upgrade hid, and an undo reveals."""
    return [
        each
        for each in shard.set_aside
        if each.format == 1 and each.name == wanted.monitor.name and fits(each, wanted)
    ]


def _successor(
    shard: Shard,
    wanted: Installed,
    saved: Sequence[Saved],
    kept: dict[str, MonitorState],
    taken: list[Saved],
) -> MonitorState:
    """The state for a monitor that has none under its name."""
    monitor = wanted.monitor
    fitting = [each for each in saved if fits(each, wanted)]
    own = _unconverted(shard, wanted) or [each for each in fitting if each.name == monitor.name]
    renamed = [each for each in fitting if each.until is None and each not in taken]
    twins = [each for each in kept.values() if each.fingerprint == wanted.fingerprint]
    if own or renamed or (fitting and not twins and shares_state(monitor)):
        source = (own or renamed or fitting)[0]
        taken.append(source)
    elif twins and shares_state(monitor):
        source = stored_state.save("", max(twins, key=lambda state: state.demand.reach))
    else:
        source = None
    state = MonitorState(*wanted[:2]) if source is None else revive(source, wanted)
    if source is not None and source.until is not None:
        for tracker in state.trackers:
            tracker.goal = None
    predecessor = next((each for each in saved if each.name == monitor.name), None)
    if predecessor is not None and predecessor is not source:
        _continue_counters(shard, state, predecessor)
    return state


def _continue_counters(shard: Shard, state: MonitorState, predecessor: Saved) -> None:
    """Counters go on from where the name's stood, and take only the records from here on."""
    if predecessor.format > 1:
        counters = stored_state.counters(predecessor)
        state.skipped = counters.skipped
        if counters.series == stored_state.series_of(state.monitor):
            state.groups.continue_counters(counters.groups, counters.former)
    for source, tracker in zip(state.monitor.inputs, state.trackers, strict=True):
        front = shard.streams[source.stream].tracker.cursors
        tracker.quiet_until = {partition: cursor.offset for partition, cursor in front.items()}
        tracker.succeeds = True


def _adapt(state: MonitorState, monitor: Monitor[Any], plan: Plan, now: int, wall: int) -> None:
    """Take other windows or limits. What is no longer needed stays for a while, for an undo."""
    if state.monitor is monitor and state.demands[0] == monitor.demand:
        return
    reach, floor = state.demand.reach, state.floor
    earlier = [state.demands[0]._replace(until=wall + UNDO_TIME), *state.demands[1:]]
    state.demands = [monitor.demand]
    begun = any(tracker.cursors for tracker in state.trackers)
    for demand in earlier if begun else ():
        if not any(each.covers(demand) for each in state.demands):
            state.demands.append(demand)
    state.arrange(monitor, now)
    if state.demand.reach <= reach or (lowered := state.floor_at(now)) >= floor:
        return
    state.floor = lowered
    # After a gap, the records before it would not show in the coverage.
    whole = bool(state.refills) or all(tracker.since <= floor for tracker in state.trackers)
    if begun and whole and plan.config.kafka.start_from != "latest":
        state.refills.append([_refill(each, Refill(lowered, floor)) for each in state.trackers])
    for tracker in state.trackers if begun else ():
        tracker.since = max(tracker.since, floor)


def _refill(tracker: OffsetTracker, times: Refill) -> OffsetTracker:
    ends = {partition: cursor.offset for partition, cursor in tracker.cursors.items()}
    return OffsetTracker(quiet_until=ends, refill=times)


def _still_aside(shard: Shard, saved: list[Saved], taken: list[Saved], wall: int) -> list[Saved]:
    room, aside = UNDO_BYTES // shard.count, []
    for each in saved:
        if each in taken:
            if each.format == 1 or each.name in shard.monitors:
                continue
            each = each._replace(fingerprint="", panes=())  # the counters of a name out of use
        room -= max(each.nbytes, _ENTRY_BYTES)
        if each.until is None:
            aside.append(each._replace(until=wall + UNDO_TIME))
        elif room >= 0 or each.until == saved[0].until:
            aside.append(each)
    return aside
