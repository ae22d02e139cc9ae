"""The race's four monitors, with one thing changed at a time, each beside its own floor."""

import argparse
import json
import os
from base64 import b64encode
from collections.abc import Callable, Iterator
from io import BytesIO
from itertools import cycle, islice, product
from pathlib import Path

import fastavro
from google.protobuf.message_factory import GetMessageClass

from benchmarks import daemon, traffic
from benchmarks.broker import BATCHES, Broker, Topic, cached_broker
from benchmarks.contestants import python_peer, run_peer
from benchmarks.daemon import Settings, configuration, four_monitors
from benchmarks.figures import Run, cost_and_spread, print_table, progress, ratio
from benchmarks.race import RACE_EVENTS
from sketchd.records.formats.protobuf.descriptors import top_messages
from sketchd.records.formats.schemas import Schema
from tests.support.registry import Registry

Case = tuple[Topic, Settings]

BASE = "the race"
_AVRO_TYPES = {int: "long", float: "double", str: "string"}
_PROTOBUF_TYPES = {int: "int64", float: "double", str: "string"}
_PATH = {"from": "url", "transform": "url_path"}


class Shapes:
    """Each method gives a topic of about ``events`` events, or of as many bytes, and its YAML."""

    def __init__(self, broker: Broker, registry: Registry, events: int) -> None:
        self._broker, self._registry, self._events = broker, registry, events

    def _shop(self, monitors: Settings, stream: Settings | None = None) -> Case:
        return _case(beginning(self._broker, self._events), monitors, stream)

    def race(self) -> Case:
        return self._shop(four_monitors())

    def clicks(self) -> Case:
        monitors = four_monitors(user="a", url="u", domain="hh", where=("c", "US"))
        return _case(self._sample("usagov-clicks.jsonl"), monitors, {"time": "t"})

    def access_log(self) -> Case:
        monitors = four_monitors(user="agent", url="path", domain="client", where=("status", "200"))
        stream = {"format": "combined_log", "time": "time"}
        return _case(self._sample("apache-access.log"), monitors, stream)

    def _sample(self, name: str) -> Topic:
        lines = Path(os.environ["SKETCHD_SAMPLE_DATA"], name).read_bytes().splitlines()
        return self._broker.topic(name, self._events, islice(cycle(lines), self._events))

    def transforms(self) -> Case:
        fields = {"path": _PATH, "domain": {"from": "sender_domain", "transform": "lower"}}
        return self._shop(four_monitors(url="path", domain="domain"), {"fields": fields})

    def regex(self) -> Case:
        fields = {"product": {"from": "url", "regex": r"/p/(\d+)"}}
        return self._shop(four_monitors(url="product"), {"fields": fields})

    def lone_records(self) -> Case:
        events, batches = self._events // 4, {"batch.num.messages": 1, "linger.ms": 0}
        topic = self._broker.topic("lone", events, _values(events), batches=batches)
        return _case(topic, four_monitors())

    def large_records(self) -> Case:
        def nested(values: Iterator[bytes]) -> Iterator[bytes]:
            while group := list(islice(values, 17)):
                yield b'{"history":[%s],%s' % (b",".join(group[1:]), group[0][1:])

        events = self._events // 10
        topic = self._broker.topic("large", events, nested(_values(17 * events)))
        return _case(topic, four_monitors())

    def avro(self) -> Case:
        example = json.loads(next(traffic.values(1)))
        fields = [{"name": name, "type": _AVRO_TYPES[type(each)]} for name, each in example.items()]
        schema = {"type": "record", "name": "Event", "fields": fields}
        prefix, parsed = self._registry.add(schema), fastavro.parse_schema(schema)

        def encode(value: bytes) -> bytes:
            fastavro.schemaless_writer(out := BytesIO(), parsed, json.loads(value))
            return prefix + out.getvalue()

        return self._registered("avro", prefix, map(encode, _values(self._events)))

    def protobuf(self) -> Case:
        example = json.loads(next(traffic.values(1)))
        fields = "".join(
            f"{_PROTOBUF_TYPES[type(each)]} {name} = {number};"
            for number, (name, each) in enumerate(example.items(), 1)
        )
        text = f'syntax = "proto3"; message Event {{ {fields} }}'
        [descriptor] = top_messages(Schema("PROTOBUF", text, {}))
        event = GetMessageClass(descriptor)
        # As Confluent's Python serializer registers it, which every release can read.
        compiled = b64encode(descriptor.file.serialized_pb).decode()
        prefix = self._registry.add(compiled, schemaType="PROTOBUF") + b"\0"
        values = (
            prefix + event(**json.loads(value)).SerializeToString()
            for value in _values(self._events)
        )
        return self._registered("protobuf", prefix, values)

    def _registered(self, format: str, prefix: bytes, values: Iterator[bytes]) -> Case:
        # A schema's id depends on which shapes run, so the cached topic is named for it.
        topic = self._broker.topic(f"{format}-{prefix.hex()}", self._events, values)
        stream = {"format": format, "schema_registry": self._registry.url}
        return _case(topic, four_monitors(), stream)

    def all_distinct(self) -> Case:
        values = _values(self._events, all_distinct=True)
        return _case(self._broker.topic("distinct", self._events, values), four_monitors())

    def _grouped(self, field: str) -> Case:
        by = {"by": [field], "max_groups": 1001}
        return self._shop({name: monitor | by for name, monitor in four_monitors().items()})

    def few_groups(self) -> Case:
        return self._grouped("country")

    def many_groups(self) -> Case:
        return self._grouped("store")

    def many_monitors(self) -> Case:
        """Beside the four, copies of the three with windows, each with a `where` of its own."""
        monitors = four_monitors()
        copies = cycle([monitors[name] for name in ("users", "pages", "clicks")])
        for number, monitor in enumerate(islice(copies, 46)):
            where = monitor.get("where", {}) | {"store": {"lt": 1000 - 20 * number}}
            monitors[f"copy_{number}"] = monitor | {"where": where}
        return self._shop(monitors)

    def many_partitions(self) -> Case:
        values, batches = _values(self._events), BATCHES | {"linger.ms": 1000}
        return _case(
            self._broker.topic("wide", self._events, values, 200, batches), four_monitors()
        )


SHAPES: dict[str, Callable[[Shapes], Case]] = {
    BASE: Shapes.race,
    "real clicks": Shapes.clicks,
    "real access log": Shapes.access_log,
    "derived: url_path and lower": Shapes.transforms,
    "derived: regex": Shapes.regex,
    "a record per Kafka batch": Shapes.lone_records,
    "5 KB records": Shapes.large_records,
    "Avro": Shapes.avro,
    "Protobuf": Shapes.protobuf,
    "all-distinct keys": Shapes.all_distinct,
    "20 groups": Shapes.few_groups,
    "1,000 groups": Shapes.many_groups,
    "50 monitors": Shapes.many_monitors,
    "200 partitions": Shapes.many_partitions,
}


def _values(events: int, all_distinct: bool = False) -> Iterator[bytes]:
    return islice(traffic.values(max(events, RACE_EVENTS), all_distinct), events)


def beginning(broker: Broker, events: int) -> Topic:
    """The start of the race's topic: fewer events, but as many to each pane."""
    return broker.topic("beginning", events, _values(events))


def _case(topic: Topic, monitors: Settings, stream: Settings | None = None) -> Case:
    return topic, configuration(topic.name, monitors, stream)


def row_parser(description: str | None) -> argparse.ArgumentParser:
    """The command line of a benchmark whose rows each change one thing in the race."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("only", nargs="*", help="beginnings of the rows to measure")
    parser.add_argument("--events", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    return parser


def main() -> None:
    daemon.add_other_option(parser := row_parser(__doc__))
    options = parser.parse_args()
    for start in options.only:
        if not any(title.startswith(start) for title in SHAPES):
            parser.error(f"no shape begins with {start!r}: choose from {'; '.join(SHAPES)}")
    titles = [title for title in SHAPES if title.startswith((BASE, *(options.only or [""])))]
    if "SKETCHD_SAMPLE_DATA" not in os.environ:
        progress("SKETCHD_SAMPLE_DATA is not set, so the real samples are left out")
        titles = [title for title in titles if not title.startswith("real")]

    builds = daemon.builds(options)
    results: list[dict[str, list[Run]]] = [{title: [] for title in titles} for _ in builds]
    with cached_broker() as broker, Registry() as registry:
        shapes = Shapes(broker, registry, options.events)
        cases = {title: SHAPES[title](shapes) for title in titles}
        floors = {}
        for topic in {topic for topic, _ in cases.values()}:
            for _ in range(2):  # the first brings the topic into the page cache
                floors[topic] = run_peer(python_peer("floor"), broker.kafka, topic)[0].nanoseconds
        for _, title, (build, runs) in product(
            range(options.rounds), titles, zip(builds, results, strict=True)
        ):
            run, metrics = daemon.drain(broker.kafka, *cases[title], build)
            # The click sample has heartbeats with no time.
            assert metrics.total("sketchd_records_rejected_total") < 0.05 * run.events
            progress(f"{title}, {build.title}: {run.nanoseconds:,.0f} ns per event")
            runs[title].append(run)

    ours, *others = results
    headings = ["shape", "CPU, ns per event", "÷ the race", "its floor, ns", "peak MB"]
    rows = []
    for title, runs in ours.items():
        floor, peak = floors[cases[title][0]], max(run.peak_bytes for run in runs) / 1e6
        rows.append([title, cost_and_spread(runs), ratio(runs, ours[BASE])])
        rows[-1] += [f"{floor:,.0f}", f"{peak:.0f}"]
        for other in others:
            rows[-1] += [cost_and_spread(other[title]), ratio(other[title], runs)]
    print_table(headings + ["the other sketchd, ns", "÷ this one"] * len(others), rows)


if __name__ == "__main__":
    main()
