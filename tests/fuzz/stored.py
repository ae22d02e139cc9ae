"""Targets that read stored state. Checksums are put right, or nothing would get past them."""

import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import msgspec
import numpy as np
import zstandard
from crc32c import crc32c

from sketchd.checkpoints.format import Checkpoint, DamagedCheckpoint, ForeignCheckpoint, encode
from sketchd.checkpoints.frames import Frames
from sketchd.checkpoints.segments import Place, Segments
from sketchd.monitors.timeline.merges import merged
from sketchd.monitors.timeline.pane import Blob, Content, Pane
from sketchd.replicas.manifest import (
    Copy,
    Manifest,
    StoredSegment,
    catch_up,
    parse_manifest,
    progress_of,
)
from streamsketch import FormatError
from tests.fuzz.target import Target
from tests.sketchd.checkpoints import golden
from tests.streamsketch.banks.kinds import KINDS
from tests.streamsketch.case import all_cases, stream
from tests.support.offline import Run, plan_of

CASES = all_cases()
BANKS = sorted(KINDS.keys() - {"generic"})
SKETCHES = sorted({name.split("-")[0] for name in CASES})
EXERCISED_UP_TO = 2**24
"""Bytes. A few stored ones may rightly describe a sketch that is to grow very large."""

CORE_MONITORS = [
    "{type: distinct, stream: shop, field: user_id, by: [country], windows: [1m, all], panes: 2}",
    "{type: top, stream: shop, field: url, panes: 2}",
    "{type: count, stream: shop, windows: [1m, 100 records]}",
    "{type: bloom, stream: shop, field: url, keys: [/1], by: [country]}",
]


def sketch(kind):
    cases = [case for name, case in CASES.items() if name.split("-")[0] == kind]
    ids, load = stream(50, seed=1), type(cases[0].make()).from_bytes

    def run(body):
        try:
            loaded = load(body + zlib.crc32(body).to_bytes(4, "little"))
        except FormatError:
            return
        assert loaded.nbytes <= loaded.max_nbytes
        assert load(loaded.to_bytes()).to_bytes() == loaded.to_bytes()
        for case in cases if loaded.max_nbytes <= EXERCISED_UP_TO else ():
            # Other parameters than the case's may refuse its input, and counts may be at their top.
            with suppress(ValueError, OverflowError):
                case.answer(loaded)
                used = loaded.copy()
                case.feed(used, ids)
                case.answer(used)
                if case.merge != "refused":
                    used.merge(loaded)
                    case.answer(used)

    sizes = (0, 3, 40, 600)
    return Target(run, [case.fed(stream(n)).to_bytes()[:-4] for case in cases for n in sizes])


def bank(name):
    kind, ids = KINDS[name], stream(50, seed=1)

    def run(data):
        try:
            loaded = kind.make().from_bytes(data)
        except ValueError:
            return
        assert loaded.from_bytes(loaded.to_bytes()).to_bytes() == loaded.to_bytes()
        loaded.update(ids % 3, *kind.values(ids))
        joined = loaded.empty()
        joined.gather(loaded, np.arange(len(loaded)) % 2)
        joined.sketch(0).to_bytes()

    small = kind.make()
    small.update(ids[:5] % 3, *kind.values(ids[:5]))
    return Target(run, [each.to_bytes() for each in (kind.make(), small, kind.filled())])


def every_monitor():
    """A configuration for each case of the monitors' contract test."""
    monitors = [*CORE_MONITORS]
    for path in sorted((Path(__file__).parents[1] / "sketchd" / "monitors").glob("cases_*.py")):
        monitors += import_module(f"tests.sketchd.monitors.{path.stem}").CASES.values()
    streams = "streams: {shop: {time: ts}, mirror: {time: ts}}"
    return [f"{streams}\nmonitors: {{m{n}: {text}}}\n" for n, text in enumerate(monitors)]


def _fed_runs():
    numeric = [
        "user_id",
        "amount",
        "latency_ms",
        "order_id",
        "seq",
        "lat",
        "lon",
        "rider",
        "driver",
    ]
    textual = ["country", "event", "url", "path", "email", "sender_domain", "message"]
    records = [dict.fromkeys(numeric, n) | dict.fromkeys(textual, f"/{n % 2}") for n in range(6)]
    runs = [Run(text).feed(records, "shop") for text in every_monitor()]
    return [run.wait(30_000).wait(30_000).feed(records, "shop") for run in runs]


def _panes(state):
    timeline = state.timeline
    sets = (*timeline.sets.values(), *timeline.inherited.values()) if timeline else ()
    return [pane for each in sets for pane in (*each.closed, *each.open.values())]


def _open(body, installed, segment=b""):
    """Panes are unpacked only when they are needed, so each is read here."""
    try:
        stored = Checkpoint(body + crc32c(body).to_bytes(4, "little"))
        for number in stored.missing:
            stored.provide(number, segment)
        shard = stored.restore(installed)
    except (DamagedCheckpoint, ForeignCheckpoint):
        return
    for state in shard.monitors.values():
        for pane in _panes(state):
            with suppress(ValueError, OverflowError):
                merged([pane, pane], state.timeline.blank, state.groups)
    Checkpoint(b"".join(encode(shard, 0))).restore(installed)


def checkpoint():
    """Each seed comes whole, and with its panes in a segment."""
    runs, seeds, segment = _fed_runs(), [], b""
    installed = {name: each for run in runs for name, each in run.pipeline.plan.installed.items()}
    for run in runs:
        shard = run.pipeline.shards[0]
        for blob in (pane.blob for state in shard.monitors.values() for pane in _panes(state)):
            blob.place = Place(1, 0, len(segment), len(blob.data), crc32c(blob.data))
            blob.settled, segment = True, segment + blob.data
        seeds += [b"".join(encode(shard, run.now, each))[:-4] for each in (None, Segments({1}))]
    return Target(lambda body: _open(body, installed, segment), seeds)


def checkpoint_1():
    """A seed for each monitor of the golden file."""
    folder = golden.DIRECTORY / "v1-catalogue"
    installed = plan_of((folder / "sketchd.yaml").read_text()).installed
    frames, seeds = Frames(data := (folder / "checkpoint.bin").read_bytes()), []
    header = frames.read(dict)
    for _ in range(header["monitors"]):
        own = [msgspec.msgpack.encode(header | {"monitors": 1}), bytes(frames.take())]
        own += [bytes(frames.take()) for _ in range(msgspec.msgpack.decode(own[1])["groups"])]
        seeds.append(data[:10] + b"".join(len(each).to_bytes(4, "little") + each for each in own))
    return Target(lambda body: _open(body, installed), seeds)


def pane():
    """The first byte picks a monitor. The rest is compressed here, or few changes would unpack."""
    states = [state for run in _fed_runs() for state in run.pipeline.shards[0].monitors.values()]
    states = [state for state in states if _panes(state)]

    def run(data):
        state = states[sum(data[:1]) % len(states)]
        blank, loaded = state.timeline.blank, Pane(None, Blob(zstandard.compress(data[1:], 1)))
        try:
            content = loaded.read(blank)
        except ValueError:
            return
        Content.unpack(content.pack(), blank)
        with suppress(ValueError, OverflowError):
            merged([loaded, *_panes(state), loaded], blank, state.groups).copy().pack()

    seeds = [
        bytes([number]) + zstandard.decompress(_panes(state)[0].blob.data)
        for number, state in enumerate(states)
    ]
    return Target(run, seeds)


def manifest():
    pipeline = Run("monitors: {all: {type: count}}").feed([{}]).pipeline
    shard, installed = pipeline.shards[0], pipeline.plan.installed
    copies = [Copy(1, 7, 2, (StoredSegment(2**62, 5, 2),)), Copy(0, 0, 3)]
    seed = Manifest(shards=2, writer="w", time=1, copies=copies, progress=progress_of(shard))

    def run(data):
        try:
            parsed = parse_manifest(data)
        except ValueError:
            return
        assert parse_manifest(parsed.to_bytes()) == parsed
        assert all(copy.start < copy.end < 2**63 for copy in parsed.copies)
        assert all(each.end < 2**63 for copy in parsed.copies for each in copy.segments)
        catch_up(shard.copy(), installed, parsed.progress)

    return Target(run, [seed.to_bytes()])
