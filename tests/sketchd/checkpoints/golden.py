"""Checkpoints that every later release must open whole.

``python -m tests.sketchd.checkpoints.golden NAME [CASE...]`` stores one more, of some monitor
cases or of all, with its configuration and its answers. An existing one must never change or go.
"""

import json
import sys
from pathlib import Path

from sketchd.checkpoints.format import VERSION, encode
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.offline import NOW, Run

DIRECTORY = Path(__file__).with_name("stored")
_SIZES = "sketchd_state_bytes"


def answers(run):
    return {
        f"{sample.family.name} {sorted(sample.labels.items())}": [
            sample.value,
            *(sample.bounds or ()),
        ]
        for sample in run.snapshot().samples()
        if sample.family.name != _SIZES
    }


if __name__ == "__main__":
    target = DIRECTORY / f"v{VERSION}-{sys.argv[1]}"
    target.mkdir(parents=True)
    records = [*RECORDS[::4], b"{", {}]
    yaml = configuration(*(sys.argv[2:] or CASES))
    run = Run(yaml).feed(records, "shop").feed(records[1:], "mirror")
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in answers(run).items())
    (target / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (target / "sketchd.yaml").write_text(yaml)
    (target / "checkpoint.bin").write_bytes(b"".join(encode(run.pipeline.shards[0], NOW)))
