"""The ordinary configuration in ClickHouse, on one thread: ``PARSER KEYS_FILE EVENTS_FILE``.

The file is read once, into a Null table. A materialized view for each monitor keeps a state for
each group and minute, and the windows are merged from those at the end.
"""

import json
import sys
from typing import Any

from chdb.session import Session

from benchmarks.ordinary.job import LENGTHS, MINUTE, QUANTILES, TOP, WINDOWS, Answer

_COLUMNS = (
    "ts Int64, user Tuple(id String), country String, route String, page String, "
    "status UInt16, latency_ms Float32, client String"
)
_PARSERS = {
    "JSONEachRow": f"SELECT * FROM file('{{}}', JSONEachRow, '{_COLUMNS}')",
    # Less usual, and faster: this function parses with simdjson, and the format does not.
    "JSONExtract": (
        f"SELECT untuple(JSONExtract(line, 'Tuple({_COLUMNS})')) FROM file('{{}}', LineAsString)"
    ),
}
_SETTINGS = {
    "max_threads": 1,
    "max_insert_threads": 1,
    "max_parsing_threads": 1,
    "input_format_parallel_parsing": 0,
    "input_format_json_ignore_unknown_keys_in_named_tuple": 1,
    "output_format_json_quote_64bit_integers": 0,
    # The default gathers a million rows, which takes more memory and no less time.
    "min_insert_block_size_rows": 65_536,
    "max_insert_block_size": 65_536,
}
_TOP = f"({TOP}, 100, 'counts')"
_QUANTILES = f"(0.01, {', '.join(map(str, QUANTILES))})"
_STATES = {
    "users": "country AS name, uniqCombinedState(user.id) AS state",
    "pages": f"topKState{_TOP}(page) AS state",
    "requests": "route, status, count() AS state",
    "latency": f"route AS name, quantilesDDState{_QUANTILES}(latency_ms) AS state",
    "totals": "count() AS events, countIf(client IN blocked) AS hits",
}
_MERGES = {
    "users": "SELECT name, uniqCombinedMerge(state) FROM {} GROUP BY name",
    "pages": f"SELECT t.1, t.2 FROM (SELECT arrayJoin(topKMerge{_TOP}(state)) AS t FROM {{}})",
    "requests": "SELECT concat(route, ' ', status), sum(state) FROM {} GROUP BY route, status",
    "latency": f"SELECT name, quantilesDDMerge{_QUANTILES}(state) FROM {{}} GROUP BY name",
}


def answer(parser: str, keys_file: str, events_file: str) -> Answer:
    def rows(query: str) -> list[Any]:
        return [*map(json.loads, session.query(query, "JSONCompactEachRow").bytes().splitlines())]

    session = Session()
    rows(f"SET {', '.join(f'{name} = {value}' for name, value in _SETTINGS.items())}")
    rows("CREATE TABLE blocked (client String) ENGINE = Set")
    rows(f"INSERT INTO blocked SELECT * FROM file('{keys_file}', LineAsString)")
    rows(f"CREATE TABLE events ({_COLUMNS}) ENGINE = Null")
    for name, states in _STATES.items():
        rows(
            f"CREATE MATERIALIZED VIEW {name} ENGINE = Memory AS "
            f"SELECT intDiv(ts - 1, {MINUTE}) AS minute, {states} FROM events GROUP BY ALL"
        )
    rows(f"INSERT INTO events {_PARSERS[parser].format(events_file)}")

    [[events, blocked, newest]] = rows("SELECT sum(events), sum(hits), max(minute) FROM totals")
    result: Answer = {"events": events, "blocked": blocked}
    for name, windows in WINDOWS.items():
        result[name] = {}
        for window in windows:
            source = f"{name} WHERE minute > {newest - LENGTHS[window] // MINUTE}"
            result[name][window] = dict(rows(_MERGES[name].format(source)))
    session.close()
    return result


if __name__ == "__main__":
    print(json.dumps(answer(*sys.argv[1:])))
