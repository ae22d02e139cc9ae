"""Fuzz every parser and every stored form under AddressSanitizer: ``python -m tests.fuzz``.

Needs clang and atheris. Everything is built and kept in build/fuzz. When a target fails, fix the
fault and copy its input to tests/fuzz/findings/TARGET/, where the test suite replays it.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from importlib.util import find_spec
from pathlib import Path

from tests.fuzz.targets import TARGETS

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build" / "fuzz"
SANITIZE = "-fsanitize=address,fuzzer-no-link"


def build():
    environment = os.environ | {
        "CC": "clang",
        "LDSHARED": "clang -shared",
        "CFLAGS": f"{SANITIZE} -fwrapv -w",
        "CCC_OVERRIDE_OPTIONS": "# O1 x-g0 +-gline-tables-only",  # setup.py's own flags come last
    }
    command = [sys.executable, "setup.py", "-q", "build", "-b", WORK, "--build-lib", WORK / "lib"]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)


def fuzz(name, seconds, inputs):
    """Returns whether the target survived."""
    corpus, log = WORK / "corpus" / name, WORK / f"{name}.log"
    corpus.mkdir(parents=True, exist_ok=True)
    target = TARGETS[name]()
    for number, seed in enumerate(target.seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    environment = os.environ | {
        "LD_PRELOAD": str(Path(find_spec("atheris").origin).parents[1] / "asan_with_fuzzer.so"),
        # Python leaks by design, and its own allocator would hide overruns.
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1:malloc_context_size=0",
        # Records in bulk are in numpy's buffers, which come from malloc all the same.
        "PYTHONMALLOC": "malloc" if target.records == 1 else "pymalloc",
        "PYTHONPATH": str(WORK / "lib"),
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(WORK / "bytecode"),
    }
    flags = [f"-max_total_time={seconds}", "-timeout=60", f"-artifact_prefix={WORK}/{name}-"]
    flags += [f"-runs={-(-inputs // target.records)}"] if inputs else []
    command = [sys.executable, "-m", "tests.fuzz.worker", name, corpus, *flags]
    with log.open("wb") as output:
        code = subprocess.call(command, cwd=ROOT, env=environment, stdout=output, stderr=output)
    done = re.search(r"Done (\d+) runs in (\d+) second", log.read_text(errors="replace"))
    passed = code == 0 and done is not None
    outcome = passed and f"{int(done[1]) * target.records:,} inputs in {done[2]} s"
    print(f"{name:28} {outcome or f'FAILED: see {log}'}", flush=True)
    return passed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", default=["*"], help="names or patterns: 'sketch-*'")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--inputs", type=int, help="stop a target sooner, after so many")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="targets at a time")
    parser.add_argument("--list", action="store_true", help="print the targets' names")
    options = parser.parse_args()
    for pattern in options.targets:
        if not any(fnmatch(name, pattern) for name in TARGETS):
            parser.error(f"no target matches {pattern}: see --list")
    names = [name for name in TARGETS if any(fnmatch(name, each) for each in options.targets)]
    if options.list:
        return print(*names, sep="\n")
    if options.seconds < 1 or options.jobs < 1:
        parser.error("--seconds and --jobs must be at least 1")
    if not shutil.which("clang") or not find_spec("atheris"):
        parser.error("needs clang (apt-get install clang) and atheris (pip install atheris)")
    build()
    with ThreadPoolExecutor(options.jobs) as pool:
        results = list(pool.map(lambda name: fuzz(name, options.seconds, options.inputs), names))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
