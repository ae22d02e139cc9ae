"""What an edit would do to each monitor's state, told from the two configurations alone."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from sketchd.pipeline.edits import shares_state
from sketchd.pipeline.plan import Plan


class Fate(NamedTuple):
    monitor: str
    state: Literal["kept", "refilled", "lost"]
    why: str


def fates(old: Plan, new: Plan, old_folder: Path, new_folder: Path) -> Iterator[Fate]:
    """For each monitor of either. The folders are those of the two files."""
    if not _same_place(old, new, old_folder, new_folder):
        why = "the checkpoints are to be elsewhere: run sketchd migrate first"
        yield from (Fate(name, "lost", why) for name in old.monitors)
        return
    sources = _sources(old, new)
    for name in new.monitors:
        if name in sources:
            yield _inherited(name, sources[name], old, new)
        if name in old.monitors and name not in sources.values():
            yield Fate(name, "lost", "it means something else now, and starts again from Kafka")
        elif name not in sources:
            yield Fate(name, "refilled", "it is new, and starts from what Kafka retains")
    for name in old.monitors:
        if name not in new.monitors and name not in sources.values():
            yield Fate(name, "lost", "it is removed")


def _same_place(old: Plan, new: Plan, old_folder: Path, new_folder: Path) -> bool:
    """A draft in another folder is taken to be meant for the old one's."""
    before, after = old.config.checkpoint, new.config.checkpoint
    if before.topic or after.topic:
        return (before.topic, before.shards) == (after.topic, after.shards)
    as_written = (
        os.path.relpath(before.directory, old_folder),
        os.path.relpath(after.directory, new_folder),
    )
    return before.directory.resolve() == after.directory.resolve() or len({*as_written}) == 1


def _sources(old: Plan, new: Plan) -> dict[str, str]:
    """For each new monitor that gets a state, the old one whose it was."""
    alike = {
        name: [was for was, each in old.installed.items() if each.fingerprint == wanted.fingerprint]
        for name, wanted in new.installed.items()
    }
    sources = {name: name for name, candidates in alike.items() if name in candidates}
    for name, candidates in alike.items():
        free = [each for each in candidates if each not in sources.values()]
        if name not in sources and (free or (candidates and shares_state(new.monitors[name]))):
            longest = max(candidates, key=lambda each: old.monitors[each].demand.reach)
            sources[name] = free[0] if free else longest
    return sources


def _inherited(name: str, source: str, old: Plan, new: Plan) -> Fate:
    before, after = old.monitors[source], new.monitors[name]
    origin = "" if source == name else f"it takes the state of {source}"
    streams = {each.stream for each in after.inputs}
    added = sorted({t for s in streams for t in new.topics[s] if not old.config.reads(s, t)})
    if after.demand.reach > before.demand.reach:
        more = "it looks further back, and reads that part from what Kafka retains"
    elif after.demand.in_records and not before.demand.in_records:
        more = "its window of records fills as they arrive"
    elif added:
        more = f"it reads {', '.join(added)} too, from what Kafka retains"
    else:
        return Fate(name, "kept", origin)
    return Fate(name, "refilled", f"{origin or 'nothing is lost'}; {more}")
