"""Every type of the first release, traffic for them, and the exact answers.

Golden states were made from this traffic, so its records must never change.
"""

import json
import math
import random
from collections import Counter

import pytest

from sketchd.settings import MINUTE, SECOND
from tests.support.replicas import drop_records

PARTITIONS = 4
BEFORE = 2400
"""Records, one a second, that the old release reads."""
STEPS = (BEFORE + 100, BEFORE + 400, BEFORE + 1200, BEFORE + 2000)
"""Old panes lie across the edge of each window in turn, and at last have left them all."""
LENGTHS = {"5m": 5 * MINUTE, "10m": 10 * MINUTE, "30m": 30 * MINUTE, "all": float("inf")}

_GROUPED = "stream: shop, by: [country], max_groups: 3"
_WINDOWED = f"{_GROUPED}, windows: [5m, 30m, all]"
_CHANCY = f"{_WINDOWED}, confidence: 0.9999"
_MONITORS = {
    "distinct": f"field: user, error: 0.1, {_CHANCY}",
    "top": f"field: url, k: 3, error: 0.05, {_WINDOWED}",
    "count": f"{_GROUPED}, windows: [5m, 30m, all]",
    "bloom": f"field: domain, keys: [spam.example], {_GROUPED}",
    "stats": f"field: amount, bounds: true, {_WINDOWED}",
    "quantiles": f"field: amount, quantiles: [0.5, 0.9], error: 0.1, {_WINDOWED}",
    "moment": f"field: url, error: 0.5, panes: 3, {_CHANCY}",
    "first_seen": f"field: order, capacity: 10000, {_GROUPED}",
    "sample": f"keep: [seq], size: 2, {_WINDOWED}",
    "overlap": f"field: user, with: {{stream: mirror}}, error: 0.3, panes: 3, {_CHANCY}",
    "forward": f"topic: SHOP-copy, where: {{event: purchase}}, {_GROUPED}",
    "near_duplicates": f"field: message, capacity: 50, {_GROUPED}",
    "reconcile": f"field: order, with: {{stream: mirror}}, history: 1h, {_GROUPED}",
    "sequence": f"field: seq, in_flight: 10, {_WINDOWED}",
    "clusters": f"fields: [lat, lon], k: 4, {_WINDOWED}",
    "matching": f"left: rider, right: driver, max_vertices: 100, {_WINDOWED}",
}
TYPES = _MONITORS.keys()


def configuration(shop, mirror, clock, in_records):
    """Each monitor is named after its type, and some more have no overflow."""
    windows = "5m, 30m, 500 records" if in_records else "5m, 30m"
    lines = [
        f"clock: {clock}",
        "streams:",
        f"  shop: {{topics: [{shop}], time: ts}}",
        f"  mirror: {{topics: [{mirror}], time: ts}}",
        "monitors:",
        *(f"  {name}: {{type: {name}, {keys}}}" for name, keys in _MONITORS.items()),
        "  kinds: {type: count, stream: shop, by: [event], windows: [5m, 30m]}",
        *(
            f"  {name}_by_kind: {{type: {name}, {_MONITORS[name].replace('country', 'event')}}}"
            for name in ("bloom", "first_seen", "forward", "near_duplicates")
        ),
        f"  whole: {{type: count, stream: shop, windows: [{windows}]}}",
    ]
    return "\n".join(lines).replace("SHOP", shop) + "\n"


def _record(start, number):
    draw = random.Random(number).random  # the one method that Python keeps the same for ever
    # Countries that come late turn heavy, so slots change hands.
    countries = ["DE", "FR", "NO"] + ["US", "JP", "JP", "JP", "BR"] * min(number // 500, 3)
    return {
        "ts": start + number * SECOND,
        "seq": number,
        "order": number,
        "user": int(draw() * 300) + number // 4,
        "event": "purchase" if draw() < 0.1 else "click",
        "country": countries[int(draw() * len(countries))],
        "url": f"/p/{int(1 / (0.02 + draw()))}",
        "domain": "spam.example" if draw() < 0.2 else "mail.example",
        "amount": 1 + int(draw() * draw() * 500) + number // 20,
        "message": f"You have won a prize, call {int(draw() * 100)} now to claim it",
        "lat": int(draw() * 120) - 60,
        "lon": int(draw() * 360) - 180,
        "rider": int(draw() * 30),
        "driver": int(draw() * 30),
    }


class Shop:
    """The mirror lacks every seventh record."""

    def __init__(self, start):
        self.start = start
        self.records = {"shop": [], "mirror": []}

    @property
    def sent(self):
        return sum(map(len, self.records.values()))

    @property
    def newest(self):
        return self.records["shop"][-1]["ts"]

    def grow(self, total):
        """The new records, by stream and partition."""
        new = [_record(self.start, number) for number in range(len(self.records["shop"]), total)]
        parts = {}
        for stream, records in (("shop", new), ("mirror", [r for r in new if r["seq"] % 7])):
            self.records[stream] += records
            for record in records:
                parts.setdefault((stream, record["seq"] % PARTITIONS), []).append(record)
        return parts


class ShopInKafka(Shop):
    def __init__(self, kafka, start):
        super().__init__(start)
        self.kafka = kafka
        self.topics = {stream: kafka.create_topic(partitions=PARTITIONS) for stream in self.records}
        kafka.create_topic(f"{self.topics['shop']}-copy")

    def send(self, total):
        parts = self.grow(total)
        for stream, topic in self.topics.items():
            records = (
                {"value": json.dumps(record), "partition": number}
                for number in range(PARTITIONS)
                for record in parts[stream, number]
            )
            self.kafka.produce(topic, records)

    def drop(self):
        for topic in self.topics.values():
            drop_records(self.kafka, topic)


def _users(records):
    return {record["user"] for record in records}


def _amounts(records):
    return sorted(record["amount"] for record in records)


def _urls(records):
    return Counter(record["url"] for record in records)


def _jaccard(records, _):
    mirrored = _users(record for record in records if record["seq"] % 7)
    return len(mirrored) / len(_users(records))


_EXACT = {
    "sketchd_distinct": lambda records, _: len(_users(records)),
    "sketchd_top": lambda records, labels: _urls(records)[labels["item"]],
    "sketchd_window_events": lambda records, _: len(records),
    "sketchd_mean": lambda records, _: sum(_amounts(records)) / len(records),
    "sketchd_min": lambda records, _: _amounts(records)[0],
    "sketchd_max": lambda records, _: _amounts(records)[-1],
    "sketchd_quantile": lambda records, labels: _amounts(records)[
        math.ceil(float(labels["q"]) * len(records)) - 1
    ],
    "sketchd_moment": lambda records, _: sum(count**2 for count in _urls(records).values()),
    "sketchd_jaccard_ratio": _jaccard,
}
_OF_SOME_RECORDS = {"sketchd_mean", "sketchd_min", "sketchd_max", "sketchd_quantile"}
_NOT_OF_THE_STATE = ("sketchd_state_", "sketchd_window_coverage", "sketchd_reconcile_pending")


def _series(metrics):
    """Those of monitors, each with its value and any bounds."""
    values = {
        (sample.name, *sorted(sample.labels.items())): sample.value
        for sample in metrics.samples
        if "monitor" in sample.labels and not sample.name.startswith(_NOT_OF_THE_STATE)
    }
    return {
        (name, *labels): (
            value,
            *(values.get((name + end, *labels)) for end in ("_lower", "_upper")),
        )
        for (name, *labels), value in values.items()
        if not name.endswith(("_lower", "_upper"))
    }


def check_same(old, new):
    """The same counters, and estimates inside the old bounds."""
    counters = new.counters()
    assert {key: counters.get(key) for key in old.counters()} == old.counters()
    assert not any(counters[key] for key in counters.keys() - old.counters().keys())
    assert {*old.by("kind", "sketchd_monitor_info")} == TYPES
    found, faults = _series(new), []
    for key, (was, lower, upper) in _series(old).items():
        if key not in found:
            # Of items that are about as heavy, another may be listed.
            same = key[0] == "sketchd_top" and _is_outranked(found, key, lower)
        elif key[0] == "sketchd_matching_edges":
            # Its estimate is the matching that it finds, which depends on the order of merging.
            same = 0.8 * lower <= found[key][0] <= upper and lower <= found[key][2]
        elif lower is not None:
            same = lower - 1e-6 <= found[key][0] <= upper + 1e-6
        else:
            same = _is_near(key[0], found[key][0], was)
        if not same:
            faults.append((key, (was, lower, upper), found.get(key)))
    assert not faults, "\n".join(map(str, faults))


def _is_near(name, found, was):
    """For series without bounds."""
    if name.startswith("sketchd_cluster"):  # these depend on the order of merging
        return was / 4 <= found <= was * 4
    return found == pytest.approx(was, rel=0.3 if name == "sketchd_concentration_ratio" else 1e-6)


def _is_outranked(found, key, lower):
    place = {each for each in key if each[0] != "item"}
    uppers = [upper for other, (_, _, upper) in found.items() if place <= {*other}]
    return len(uppers) == 3 and min(uppers) >= lower


def check_exact(shop, metrics, now):
    """Counters are exact, and bounds hold."""
    records = shop.records["shop"]
    assert metrics.total("sketchd_records_total") == shop.sent
    assert metrics.total("sketchd_offsets_lost_total") == 0
    assert metrics.total("sketchd_records_skipped_total", reason="internal_error") == 0
    spam = [record for record in records if record["domain"] == "spam.example"]
    purchases = [record for record in records if record["event"] == "purchase"]
    for name, monitor, labels, counted in (
        ("sketchd_events_total", "kinds", {}, records),
        ("sketchd_bloom_checks_total", "bloom_by_kind", {"result": "hit"}, spam),
        ("sketchd_first_seen_total", "first_seen_by_kind", {"result": "new"}, records),
        ("sketchd_near_duplicates_total", "near_duplicates_by_kind", {}, records),
        ("sketchd_forwarded_total", "forward_by_kind", {}, purchases),
    ):
        for kind, exact in Counter(record["event"] for record in counted).items():
            assert metrics.total(name, monitor=monitor, event=kind, **labels) == exact, name
        # Where slots change hands, a counter has only the records that came while it had one.
        for country, exact in Counter(record["country"] for record in counted).items():
            assert metrics.total(name, country=country, **labels) <= exact, name

    series, checked, faults = _series(metrics), set(), []
    for (name, *pairs), (_, lower, upper) in series.items():
        if name in _EXACT:
            inside = _inside(records, metrics, name, labels := dict(pairs), now)
            if inside or name not in {*_OF_SOME_RECORDS, "sketchd_jaccard_ratio"}:
                checked.add(name)
                if not lower - 1e-6 <= (exact := _EXACT[name](inside, labels)) <= upper + 1e-6:
                    faults.append((name, labels, lower, exact, upper))
    assert not faults, "\n".join(map(str, faults))
    assert checked == _EXACT.keys()


def _inside(records, metrics, name, labels, now):
    """The records that a series speaks of."""
    window = labels["window"]
    if window.endswith("records"):
        return records[-int(window.split()[0]) :]
    records = [record for record in records if record["ts"] > now - LENGTHS[window]]
    if "event" in labels:
        return [record for record in records if record["event"] == labels["event"]]
    if "country" not in labels:
        return records
    if labels["country"] != "__other__":
        return [record for record in records if record["country"] == labels["country"]]
    listed = metrics.by("country", name, monitor=labels["monitor"])
    return [record for record in records if record["country"] not in listed]
