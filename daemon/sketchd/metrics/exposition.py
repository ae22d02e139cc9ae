"""A snapshot in the Prometheus text format, which every scraper reads.

prometheus-client builds objects for every series, which is too slow for large configurations, so
it writes only the metrics of the process.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from sketchd.metrics.series import Family, Sample
from sketchd.metrics.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_NEEDS_ESCAPING = re.compile('["\\\\\n\ud800-\udfff]')
_NOT_FINITE = {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}


def render(snapshot: Snapshot, process: bool = False) -> bytes:
    """With ``process``, the CPU, memory and files of this process follow."""
    families: defaultdict[Family, list[Sample]] = defaultdict(list)
    for sample in snapshot.samples():
        families[sample.family.part_of or sample.family].append(sample)
    pairs = _Pairs()
    blocks = (block for family, each in families.items() for block in _blocks(family, each, pairs))
    text = "".join(blocks).encode()
    if process:
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        text += generate_latest(registry)
    return text


class _Pairs(dict[tuple[str, str], str]):
    """Each label as it is written. Most recur in many series."""

    def __missing__(self, label: tuple[str, str]) -> str:
        name, value = label
        if _NEEDS_ESCAPING.search(value):
            value = value.encode(errors="backslashreplace").decode()
            value = value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
        self[label] = text = f'{name}="{value}"'
        return text


def _blocks(family: Family, samples: list[Sample], pairs: _Pairs) -> Iterator[str]:
    written = pairs.__getitem__
    series = [
        (f"{{{','.join(map(written, each.labels.items()))}}}" if each.labels else "", each)
        for each in samples
    ]
    if family.kind == "histogram":
        series = [(each.family.name.removeprefix(family.name) + at, each) for at, each in series]
    values = ((labels, sample.value) for labels, sample in series)
    # promtool takes a typed name that ends like this for a stray part of a histogram.
    kind = "untyped" if family.name.endswith("_sum") else family.kind
    yield _block(family.name, family.help, kind, values)
    bounded = [(labels, sample.bounds) for labels, sample in series if sample.bounds]
    if family.bounded and bounded:
        for place, side in enumerate(("lower", "upper")):
            values = ((labels, bounds[place]) for labels, bounds in bounded)
            meaning = f"The {side} bound of {family.name}."
            yield _block(f"{family.name}_{side}", meaning, family.kind, values)


def _block(name: str, meaning: str, kind: str, values: Iterable[tuple[str, float]]) -> str:
    lines = [f"{name}{labels} {_number(value)}\n" for labels, value in values]
    return f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n{''.join(lines)}"


def _number(value: float) -> str:
    text = repr(float(value)).removesuffix(".0")
    return _NOT_FINITE.get(text, text)
