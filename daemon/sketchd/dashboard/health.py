"""The panels that describe sketchd itself."""

from sketchd.dashboard import charts
from sketchd.dashboard.charts import Panel, Query
from sketchd.dashboard.queries import legend, most_by, rate, selector
from sketchd.dashboard.time_range import SETTING_UP
from sketchd.metrics import health
from sketchd.metrics.series import Family


def figures() -> list[Panel]:
    age = f"time() - min({selector(health.CHECKPOINT_TIME.name)} > 0)"
    return [
        charts.verdict("Kafka", _least(health.KAFKA_UP), "down", "up"),
        charts.verdict("Monitors", _least(health.MONITOR_READY), "catching up", "ready"),
        charts.verdict("Last edit", _least(health.RELOAD_SUCCESSFUL), "refused", "in use"),
        charts.figure("Checkpoint age", Query(age), "s", alarm=600),
        charts.figure(
            "Offsets lost", Query(f"sum({_each(health.OFFSETS_LOST)})"), "short", alarm=1
        ),
        charts.figure("Least window coverage", _least(health.COVERAGE), "percentunit"),
    ]


def remote_read() -> Panel:
    # Without a matcher of its own, an external label called monitor would filter the series.
    probe = selector(health.COVERAGE.name, 'sketchd="history"', 'monitor=~".+"', 'window="1m"')
    query = Query(f"group({probe}) or vector(0)")
    return charts.verdict("Remote read", query, "no answer", "answers").description(SETTING_UP)


def graphs() -> list[Panel]:
    lag = Query(f"sum by (topic) ({_each(health.LAG)})", legend(["topic"]))
    filtered = _rates(health.FILTERED)._replace(legend=f"{legend(['stream'])}, of which filtered")
    return [
        charts.lines("Records read", [_rates(health.RECORDS), filtered], "cps"),
        charts.lines("Lag, in records", [lag]),
        charts.lines(
            "Rejected and skipped", [_rates(health.REJECTED), _rates(health.SKIPPED)], "cps"
        ),
        charts.lines("State", [Query(_each(health.STATE_BYTES), legend(["monitor"]))], "decbytes"),
    ]


def shards() -> Panel:
    query = Query(_each(health.VIEW_SHARDS), legend(["state"]))
    return charts.lines("Shards in the replicas' view", [query]).no_value("One process")


def monitor_list() -> Panel:
    return charts.listing("Monitors", [Query(_each(health.MONITOR_INFO), "")])


def _each(family: Family) -> str:
    return most_by(family.labels, selector(family.name))


def _least(family: Family) -> Query:
    return Query(f"min({selector(family.name)})")


def _rates(family: Family) -> Query:
    return Query(most_by(family.labels, rate(selector(family.name))), legend(family.labels))
