"""The race's four monitors, with one thing changed at a time, each beside its own floor."""

import argparse
import ipaddress
import json
import os
import re
from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import partial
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
_PACKED = 20
"""Events in a record, for `each`."""
_DERIVED: dict[str, tuple[str, Settings]] = {
    "fallback": ("user", {"from": ["account", "user_id"]}),
    "route": ("url", {"from": "url", "transform": ["url_path", "route"]}),
    "registered_domain": ("url", {"from": "site", "transform": "registered_domain"}),
    "duration": ("url", {"from": "took", "transform": "duration"}),
    "template": ("user", {"template": "{country} {user_id}"}),
    "product": ("user", {"product": ["amount", "store"]}),
    "replace": ("url", {"from": "url", "replace": {"pattern": r"/p/(\d+)", "with": r"/\1"}}),
    "split": ("user", {"from": "via", "split": ",", "take": "first"}),
}
"""Each stands in for one of the race's fields."""
_OPERATORS: dict[str, Settings] = {
    "cidr": {"ip": {"cidr": ["10.0.0.0/13", "192.168.0.0/16", "2001:db8::/32"]}},
    "glob": {"url": {"glob": "https://*/p/1*?ref=?"}},
    "not": {"url": {"not": {"contains": "ref=3"}}},
}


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

    def _web(self, monitors: Settings, stream: Settings | None = None) -> Case:
        """The race's events, with a request's fields in place of some that it does not read."""

        def as_request(value: bytes) -> bytes:
            event = json.loads(value)
            user, page = int(event["user_id"][1:]), int(re.findall(r"\d+", event["url"])[0])
            for unread in ("session", "lat", "lon", "message", "seq"):
                del event[unread]
            took = event.pop("latency_ms")
            ip = str(ipaddress.ip_address((10 << 24) + user))
            event |= {"ip": ip, "via": f"{ip}, 10.1.1.1", "took": f"{took}ms"}
            return json.dumps(
                event | {"site": f"www.s{page}.co.uk"}, separators=(",", ":")
            ).encode()

        topic = self._broker.topic("web", self._events, map(as_request, _values(self._events)))
        return _case(topic, monitors, stream)

    def derived(self, name: str) -> Case:
        replaced, steps = _DERIVED[name]
        monitors = four_monitors(**{replaced: "derived"})  # type: ignore[arg-type]
        return self._web(monitors, {"fields": {"derived": steps}})

    def operator(self, name: str) -> Case:
        monitors = four_monitors()
        monitors["clicks"]["where"] |= _OPERATORS[name]
        return self._web(monitors)

    def stream_where(self) -> Case:
        return self._shop(four_monitors(), {"where": {"event": {"ne": "purchase"}}})

    def listed_domains(self) -> Case:
        monitors = four_monitors()
        return self._shop(monitors | {"spam": monitors["spam"] | {"match": "domain"}})

    def listed_networks(self) -> Case:
        monitors = four_monitors(domain="ip")
        keys = [f"10.{number >> 8}.{number & 255}.0/27" for number in range(4000)]
        monitors["spam"] = {"type": "bloom", "field": "ip", "keys": keys, "match": "network"}
        return self._web(monitors)

    def each(self) -> Case:
        def packed(values: Iterator[bytes]) -> Iterator[bytes]:
            while group := list(islice(values, _PACKED)):
                yield b'{"shop":"north","batch":[%s]}' % b",".join(group)

        records = self._events // _PACKED
        topic = self._broker.topic("packed", records, packed(_values(records * _PACKED)))
        monitors = four_monitors()
        monitors["clicks"]["where"] |= {"$root.shop": "north"}
        return _case(topic._replace(events=records * _PACKED), monitors, {"each": "batch[*]"})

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
    **{f"derived: {name}": partial(Shapes.derived, name=name) for name in _DERIVED},
    **{f"where: {name}": partial(Shapes.operator, name=name) for name in _OPERATORS},
    "where on the stream": Shapes.stream_where,
    "match: domain": Shapes.listed_domains,
    "match: network": Shapes.listed_networks,
    f"each: {_PACKED} events a record": Shapes.each,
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
            packed = _PACKED if topic.name.startswith("packed") else 1
            records = topic._replace(events=topic.events // packed)
            for _ in range(2):  # the first brings the topic into the page cache
                run = run_peer(python_peer("floor"), broker.kafka, records)[0]
                floors[topic] = run.nanoseconds / packed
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
