"""The furthest state that this process has seen of every shard. It is the worker thread's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sketchd.metrics import health
from sketchd.monitors.offsets import OffsetTracker
from sketchd.monitors.shard import Shard, StreamState
from sketchd.monitors.state import MonitorState
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.served_state import ServedState
from sketchd.settings import MINUTE, SECOND

STATES = ("current", "stale", "missing", "unlike")

_MISSED_CHECKPOINTS = 3
_SLACK = 2 * SECOND
"""For a peer to write a checkpoint, and for this process to notice it."""
_CLOCK_SKEW = MINUTE

_Key = tuple[str, str | None]
"""A monitor's name and fingerprint, or a stream's name. Only what has the same key is merged."""


class Mark(NamedTuple):
    """Where the logs ended, or a reader stood, at a wall time."""

    tracker: OffsetTracker
    time: int

    def is_reached_by(self, tracker: OffsetTracker) -> bool:
        """Offsets that a re-created or truncated log will never have again do not count."""
        for partition, cursor in tracker.cursors.items():
            ids = {each.topic_ids.get(partition.topic) for each in (tracker, self.tracker)} - {None}
            earlier = self.tracker.cursors.get(partition)
            behind = earlier is not None and cursor.offset < earlier.offset
            behind = behind and not _went_back(self.tracker, tracker, partition.topic)
            if behind and len(ids) < 2 and cursor.drained < self.time + _CLOCK_SKEW:
                return False
        return bool(tracker.topic_ids)


def _went_back(earlier: OffsetTracker, later: OffsetTracker, topic: str) -> bool:
    """A floor has counted nothing, and so cannot say whether a truncation came after it."""
    before, after = (each.truncated.get(topic, 0) for each in (earlier, later))
    return earlier.position > 0 and after > before


class _Part(NamedTuple):
    state: StreamState | MonitorState
    time: int

    @property
    def trackers(self) -> Sequence[OffsetTracker]:
        return [self.state.tracker] if isinstance(self.state, StreamState) else self.state.trackers

    def follows(self, earlier: "_Part") -> bool:
        pairs = zip(earlier.trackers, self.trackers, strict=True)
        return self.state is earlier.state or all(
            Mark(before, earlier.time).is_reached_by(after) for before, after in pairs
        )


def _reuse_merges(part: _Part, earlier: _Part | None) -> None:
    new, old = (getattr(each and each.state, "timeline", None) for each in (part, earlier))
    if new and old and new is not old:
        new.reuse_merges(old)


class View:
    def __init__(self, pipeline: Pipeline) -> None:
        self.floor: Mark | None = None
        """What a predecessor at this address may have shown. Nothing less is served."""
        self._pipeline = pipeline
        self._count = pipeline.plan.config.checkpoint.shards
        self._parts: dict[int, dict[_Key, _Part]] = {}
        self._kept_up: dict[int, set[_Key]] = {}
        """What each shard's owner counts, as far as is known."""
        self._released: set[_Key] = set()
        self._has_been_whole = False

    def offer(self, shard: Shard, time: int) -> None:
        """Take what is no less far than what is held, so that no counter goes down."""
        offered: dict[_Key, _Part] = {
            (name, None): _Part(state, time) for name, state in shard.streams.items()
        }
        for name, state in shard.monitors.items():
            offered[name, state.fingerprint] = _Part(state, time)
        wanted, before = self._wanted(), self._parts.get(shard.number, {})
        held = self._parts[shard.number] = {key: before[key] for key in before.keys() & wanted}
        for key in offered.keys() & wanted:
            if key not in held or offered[key].follows(held[key]):
                _reuse_merges(offered[key], held.get(key))
                held[key] = offered[key]
        self._kept_up[shard.number] = offered.keys() & wanted
        self._released &= wanted

    def offer_own(self, wall: int) -> None:
        """The live state is held itself, and so is still there when its shard has moved away."""
        for shard in self._pipeline.shards.values():
            self.offer(shard, wall)

    def served_state(self) -> ServedState:
        wall, wanted = self._pipeline.wall(), self._wanted()
        self.offer_own(wall)
        whole = {key for key in wanted if self._is_everywhere(key)}
        self._released |= {key for key in whole - self._released if self._has_caught_up(key)}
        served = whole & self._released
        shards = [self._compose(number, wanted, wall) for number in sorted(self._parts)]
        ages = {shard.number: max(wall - time, 0) for shard, time in shards}
        states = [self._state(number, ages.get(number), wanted) for number in range(self._count)]
        tally = Counter(states)
        samples = [health.VIEW_SHARDS.sample(tally[state], state=state) for state in STATES]
        samples += [health.VIEW_AGE.sample(age / 1000, shard=str(n)) for n, age in ages.items()]
        self._has_been_whole |= served == whole and not tally["missing"]
        return ServedState(
            wall,
            shards,
            streams={name for name, fingerprint in served if fingerprint is None},
            monitors={name for name, fingerprint in served if fingerprint is not None},
            health=samples,
            hindrances=[*self._hindrances(states, ages)],
            remarks=[
                f"shard {number} is counted under another configuration; what differs is withheld"
                for number, state in enumerate(states)
                if state == "unlike"
            ],
        )

    def _wanted(self) -> set[_Key]:
        plan = self._pipeline.plan
        monitors = {(name, each.fingerprint) for name, each in plan.installed.items()}
        return {(name, None) for name in plan.topics} | monitors

    def _is_everywhere(self, key: _Key) -> bool:
        return all(key in self._kept_up.get(number, ()) for number in range(self._count))

    def _has_caught_up(self, key: _Key) -> bool:
        trackers = (tracker for parts in self._parts.values() for tracker in parts[key].trackers)
        floor = self.floor
        return floor is not None and all(t.caught_up and floor.is_reached_by(t) for t in trackers)

    def _compose(self, number: int, wanted: set[_Key], wall: int) -> tuple[Shard, int]:
        streams = {name: StreamState() for name in self._pipeline.plan.topics}
        shard, times = Shard(number, self._count, streams), [wall]
        for key in self._kept_up[number] & wanted:
            state, time = self._parts[number][key]
            times.append(time)
            if isinstance(state, StreamState):
                shard.streams[key[0]] = state
            else:
                shard.monitors[key[0]] = state
        return shard, min(times)

    def _state(self, number: int, age: int | None, wanted: set[_Key]) -> str:
        settings = self._pipeline.plan.config.checkpoint
        if age is None:
            return "missing"
        if age > _MISSED_CHECKPOINTS * settings.interval + settings.session_timeout + _SLACK:
            return "stale"
        return "current" if wanted <= self._kept_up[number] else "unlike"

    def _hindrances(self, states: list[str], ages: dict[int, int]) -> Iterator[str]:
        """An unlike shard is none: a rolling update waits for readiness, and would never end."""
        for number, state in enumerate(states):
            if state == "missing":
                yield f"shard {number} has no checkpoint yet"
            elif state == "stale":
                yield f"shard {number} is stale: its state is {ages[number] // 1000}s old"
        if not self._has_been_whole and "missing" not in states:
            yield "the shards have not all caught up"
