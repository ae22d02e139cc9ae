"""What each monitor type adds to the CPU of the race's four monitors."""

from benchmarks import daemon
from benchmarks.broker import cached_broker
from benchmarks.daemon import Settings
from benchmarks.figures import Run, cost_and_spread, median_cost, print_table, progress
from benchmarks.shapes import beginning, row_parser

BASE = "the four alone"
_COPY = "forwarded"
_USERS = {"type": "distinct", "field": "user_id"}
_MILLISECONDS = [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000]
ADDED: dict[str, Settings] = {
    **{
        f"distinct, {algorithm}": _USERS | {"algorithm": algorithm}
        for algorithm in (
            "ultraloglog",
            "hyperloglog",
            "bjkst",
            "flajolet_martin",
            "ams",
            "min_hash",
        )
    },
    "top": {"type": "top", "field": "user_id"},
    "top, distinct": {"type": "top", "field": "url", "distinct": "user_id"},
    "top, distinct, no heavy items": {"type": "top", "field": "user_id", "distinct": "url"},
    "top, rising": {"type": "top", "field": "url", "rising_over": "1h"},
    "histogram": {"type": "histogram", "field": "latency_ms", "buckets": _MILLISECONDS},
    "funnel": {
        "type": "funnel",
        "field": "user_id",
        "steps": {step: {"event": step} for step in ("view", "click", "purchase")},
        "within": "30m",
        "windows": ["1h"],
    },
    "count, dgim": {"type": "count", "weight": "amount"},
    "count, morris": {"type": "count", "algorithm": "morris"},
    "bloom": {"type": "bloom", "field": "user_id", "keys": ["u0000001", "u0000002"]},
    "stats": {"type": "stats", "field": "amount"},
    "quantiles": {"type": "quantiles", "field": "latency_ms"},
    "moment, order 2": {"type": "moment", "field": "user_id"},
    "moment, order 3": {"type": "moment", "field": "url", "order": 3, "windows": ["all"]},
    "first_seen": {"type": "first_seen", "field": "session", "capacity": 1_000_000},
    "sample": {"type": "sample", "keep": ["url", "latency_ms"]},
    "forward, a tenth": {"type": "forward", "topic": _COPY, "where": {"user_id": {"sampled": 0.1}}},
    "overlap": {
        "type": "overlap",
        "field": "user_id",
        "where": {"event": "click"},
        "with": {"where": {"event": "view"}},
    },
    "near_duplicates": {"type": "near_duplicates", "field": "message"},
    "reconcile": {"type": "reconcile", "field": "seq", "with": {"where": {"v": 3}}, "period": "1m"},
    "sequence": {"type": "sequence", "field": "seq"},
    "clusters": {"type": "clusters", "fields": ["lat", "lon"], "metric": "haversine", "k": 8},
    "matching": {"type": "matching", "left": "user_id", "right": "store"},
    "matching, weighted": {
        "type": "matching",
        "left": "user_id",
        "right": "store",
        "weight": "amount",
    },
}


def main() -> None:
    options = row_parser(__doc__).parse_args()
    extras = {BASE: {}} | {
        title: {"added": monitor}
        for title, monitor in ADDED.items()
        if title.startswith(tuple(options.only) or "")
    }
    results: dict[str, list[Run]] = {title: [] for title in extras}
    with cached_broker() as broker, broker.scratch_topic(_COPY):
        topic = beginning(broker, options.events)
        for _ in range(options.rounds):
            for title, extra in extras.items():
                settings = daemon.configuration(topic.name, daemon.four_monitors() | extra)
                run, _ = daemon.drain(broker.kafka, topic, settings)
                progress(f"{title}: {run.nanoseconds:,.0f} ns per event")
                results[title].append(run)
    base = median_cost(results[BASE])
    print_table(
        ["added monitor", "CPU, ns per event", "added ÷ the four"],
        [
            [title, cost_and_spread(runs), f"{median_cost(runs) / base - 1:.2f}"]
            for title, runs in results.items()
        ],
    )


if __name__ == "__main__":
    main()
