"""Stored sketches that every later release must read: ``python -m tests.streamsketch.golden``.

It writes the files that are missing. An existing file must never change or go; a new format takes
a new version, and so a new file.
"""

from pathlib import Path

from tests.streamsketch.case import all_cases, stream

DIRECTORY = Path(__file__).with_name("stored")
STREAM = stream(600)


def path_of(name, sketch):
    return DIRECTORY / f"{name}.v{sketch._VERSION}.bin"


if __name__ == "__main__":
    DIRECTORY.mkdir(exist_ok=True)
    for name, case in all_cases().items():
        sketch = case.fed(STREAM)
        if not (path := path_of(name, sketch)).exists():
            path.write_bytes(sketch.to_bytes())
            print(path)
