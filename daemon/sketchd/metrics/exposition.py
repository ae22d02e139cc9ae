"""A snapshot in the Prometheus text format, which every scraper reads.

prometheus-client builds objects for every series, which is too slow for large configurations, so
it writes only the metrics of the process.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress, groupby
from operator import attrgetter, itemgetter

import msgspec

from sketchd.metrics._lines import label_texts, lines
from sketchd.metrics.series import Family, Sample
from sketchd.metrics.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_NOT_FINITE = {"inf": b"+Inf", "-inf": b"-Inf", "nan": b"NaN"}


def render(snapshot: Snapshot, process: bool = False) -> bytes:
    """With ``process``, the CPU, memory and files of this process follow."""
    families: defaultdict[Family, list[Sample]] = defaultdict(list)
    for family, run in groupby(snapshot.samples(), attrgetter("family")):
        families[family.part_of or family] += run
    blocks = [block for family, each in families.items() for block in _blocks(family, each)]
    return b"".join([*blocks, _process_metrics()] if process else blocks)


def _process_metrics() -> bytes:
    # Imported here, so that `replay` starts without it.
    from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return generate_latest(registry)


def _blocks(family: Family, samples: list[Sample]) -> Iterator[bytes | bytearray]:
    series = label_texts(samples)
    if family.kind == "histogram":
        endings = (each.family.name.removeprefix(family.name).encode() for each in samples)
        series = [*map(bytes.__add__, endings, series)]
    # promtool takes a typed name that ends like this for a stray part of a histogram.
    kind = "untyped" if family.name.endswith("_sum") else family.kind
    yield from _block(family.name, family.help, kind, series, [each.value for each in samples])
    bounds = [each.bounds for each in samples]
    if family.bounded and any(bounds):
        series = [*compress(series, bounds)]
        for at, side in enumerate(("lower", "upper")):
            meaning, values = f"The {side} bound of {family.name}.", filter(None, bounds)
            name = f"{family.name}_{side}"
            yield from _block(name, meaning, family.kind, series, map(itemgetter(at), values))


def _block(
    name: str, meaning: str, kind: str, series: list[bytes], values: Iterable[float]
) -> Iterator[bytes | bytearray]:
    yield f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n".encode()
    yield lines(name.encode(), series, _numbers(values))


def _numbers(values: Iterable[float]) -> bytes:
    """The shortest texts that read back the same. msgspec writes them far sooner than repr."""
    numbers = [*map(float, values)]
    text = (msgspec.json.encode(numbers)[1:-1] + b",").replace(b".0,", b",")
    if b"null" not in text:
        return text
    pairs = zip(numbers, text.split(b",")[:-1], strict=True)
    return b"".join(_NOT_FINITE.get(str(number), own) + b"," for number, own in pairs)
