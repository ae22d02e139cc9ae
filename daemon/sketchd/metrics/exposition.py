"""A snapshot in the Prometheus text format, which every scraper reads.

prometheus-client builds objects for every series, which is too slow for large configurations, so
it writes only the metrics of the process.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, compress, groupby
from operator import attrgetter

import msgspec

from sketchd.metrics.series import Family, Sample
from sketchd.metrics.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_NEEDS_ESCAPING = re.compile('["\\\\\n\ud800-\udfff]')
_NOT_FINITE = {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}


def render(snapshot: Snapshot, process: bool = False) -> bytes:
    """With ``process``, the CPU, memory and files of this process follow."""
    families: defaultdict[Family, list[Sample]] = defaultdict(list)
    for family, run in groupby(snapshot.samples(), attrgetter("family")):
        families[family.part_of or family] += run
    blocks = (block for family, each in families.items() for block in _blocks(family, each))
    text = "".join(blocks).encode()
    return text + _process_metrics() if process else text


def _process_metrics() -> bytes:
    # Imported here, so that `replay` starts without it.
    from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Templates(dict[tuple[str, ...], str]):
    """For some labels' names, the line into which their values go."""

    def __missing__(self, names: tuple[str, ...]) -> str:
        pairs = ",".join(f'{name}="%s"' for name in names)
        self[names] = template = f"{{{pairs}}} \n" if names else " \n"
        return template


def _escaped(value: str) -> str:
    value = value.encode(errors="backslashreplace").decode()
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _label_texts(samples: list[Sample]) -> list[str]:
    """What stands between each sample's name and its number. All are filled in by one call."""
    labels = [each.labels for each in samples]
    values = [*chain.from_iterable([each.values() for each in labels])]
    if _NEEDS_ESCAPING.search("".join(values)):
        values = [_escaped(each) if _NEEDS_ESCAPING.search(each) else each for each in values]
    lines = "".join(map(_Templates().__getitem__, map(tuple, labels))) % tuple(values)
    return lines.split("\n")[:-1]


def _blocks(family: Family, samples: list[Sample]) -> Iterator[str]:
    series = _label_texts(samples)
    if family.kind == "histogram":
        endings = (each.family.name.removeprefix(family.name) for each in samples)
        series = [*map(str.__add__, endings, series)]
    # promtool takes a typed name that ends like this for a stray part of a histogram.
    kind = "untyped" if family.name.endswith("_sum") else family.kind
    yield _block(family.name, family.help, kind, series, [each.value for each in samples])
    bounds = [each.bounds for each in samples]
    if family.bounded and any(bounds):
        series = [*compress(series, bounds)]
        sides = zip(*filter(None, bounds), strict=True)
        for side, values in zip(("lower", "upper"), sides, strict=True):
            meaning = f"The {side} bound of {family.name}."
            yield _block(f"{family.name}_{side}", meaning, family.kind, series, values)


def _block(name: str, meaning: str, kind: str, series: list[str], values: Iterable[float]) -> str:
    parts = [f"\n{name}"] * (3 * len(series))
    parts[1::3], parts[2::3] = series, _numbers(values)
    return f"# HELP {name} {meaning}\n# TYPE {name} {kind}{''.join(parts)}\n"


def _numbers(values: Iterable[float]) -> list[str]:
    """The shortest texts that read back the same. msgspec writes them far sooner than repr."""
    numbers = [*map(float, values)]
    texts = f"{msgspec.json.encode(numbers).decode()[1:-1]},".replace(".0,", ",").split(",")[:-1]
    if "null" in texts:
        return [_NOT_FINITE.get(str(each), text) for each, text in zip(numbers, texts, strict=True)]
    return texts
