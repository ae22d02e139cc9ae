"""Targets that read stored state. Checksums are put right, or nothing would get past them."""

import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
from crc32c import crc32c

from sketchd.checkpoints.format import Checkpoint, encode
from sketchd.replicas.manifest import Copy, Manifest, catch_up, parse_manifest, progress_of
from streamsketch import FormatError
from tests.fuzz.target import Target
from tests.streamsketch.banks.kinds import KINDS
from tests.streamsketch.case import all_cases, stream
from tests.support.offline import Run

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


def checkpoint():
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
    seeds = [b"".join(encode(run.pipeline.shards[0], run.now))[:-4] for run in runs]
    installed = {name: each for run in runs for name, each in run.pipeline.plan.installed.items()}

    def run(body):
        try:
            stored = Checkpoint(body + crc32c(body).to_bytes(4, "little"))
            shard = stored.restore(installed)
        except ValueError:
            return
        Checkpoint(b"".join(encode(shard, 0))).restore(installed)

    return Target(run, seeds)


def manifest():
    pipeline = Run("monitors: {all: {type: count}}").feed([{}]).pipeline
    shard, installed = pipeline.shards[0], pipeline.plan.installed
    copies = [Copy(1, 5, 2), Copy(0, 0, 3)]
    seed = Manifest(shards=2, writer="w", time=1, copies=copies, progress=progress_of(shard))

    def run(data):
        try:
            parsed = parse_manifest(data)
        except ValueError:
            return
        assert parse_manifest(parsed.to_bytes()) == parsed
        assert all(copy.start < copy.end < 2**63 for copy in parsed.copies)
        catch_up(shard.copy(), installed, parsed.progress)

    return Target(run, [seed.to_bytes()])
