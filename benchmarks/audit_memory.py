"""Whether ``sketchd audit`` counts 20 million distinct values exactly under a 300 MB cap.

The kernel enforces the cap on the process's heap and other private memory (RLIMIT_DATA).
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

DISTINCT = 20_000_000
REPEATS = 2_000_000
CAP = 300_000_000
CONFIG = """
streams: {ids: {}}
monitors: {users: {type: distinct, field: user, windows: [all]}}
"""


def write_records(path):
    with path.open("w") as file:
        for number in range(DISTINCT + REPEATS):
            # An odd multiplier scatters the ids without making any two equal.
            user = (number % DISTINCT) * 0x9E3779B97F4A7C15 % 2**64
            file.write(f'{{"user":"user-{user:016x}"}}\n')


def main():
    with tempfile.TemporaryDirectory() as directory:
        config, records = Path(directory, "sketchd.yaml"), Path(directory, "ids.jsonl")
        config.write_text(CONFIG)
        write_records(records)
        done = subprocess.run(
            [sys.executable, "-m", "sketchd", "audit", config, records, "--output", "json"],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
            stdout=subprocess.PIPE,
            check=True,
        )
    (series,) = json.loads(done.stdout)["monitors"][0]["series"]
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"exact {series['exact']:,.0f} of {DISTINCT:,}; estimate {series['estimate']:,.0f}")
    print(f"peak resident memory {usage.ru_maxrss * 1024 / 1e6:.0f} MB, cap {CAP / 1e6:.0f} MB")
    print(f"CPU {usage.ru_utime + usage.ru_stime:.0f} s")
    return series["exact"] != DISTINCT or usage.ru_maxrss * 1024 > CAP


if __name__ == "__main__":
    sys.exit(main())
