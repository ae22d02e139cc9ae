"""A snapshot in the Prometheus text format, which every scraper reads.

prometheus-client builds objects for every series, which is too slow for large configurations, so
it writes only the metrics of the process.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress, groupby
from operator import attrgetter

import msgspec

from sketchd.metrics._labels import label_texts
from sketchd.metrics.series import Family, Sample
from sketchd.metrics.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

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


def _blocks(family: Family, samples: list[Sample]) -> Iterator[str]:
    series = label_texts(samples)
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
