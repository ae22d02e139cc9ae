"""Targets that read questions about the past. Each is answered or refused."""

from contextlib import suppress
from itertools import islice
from urllib.parse import parse_qsl

import cramjam

from sketchd.serve.parameters import Question, Refusal
from sketchd.serve.ranges import answering
from sketchd.serve.remote_read.messages import decode_request
from sketchd.serve.remote_read.reading import reading
from sketchd.settings import DAY, HOUR
from tests.fuzz.target import Target
from tests.sketchd.serve.test_remote_read import query, request
from tests.support.offline import NOW, Run
from tests.support.past import past_of

MONITORS = """
timezone: America/Santiago
monitors:
  m: {type: top, field: page, by: g, history: 3d, windows: [5m, today]}
  rising: {type: top, field: page, rising_over: 1h}
"""
_TURNS = 200


def _pasts():
    records = ({"ts": NOW - ago * HOUR, "page": ago % 3, "g": ago % 2} for ago in range(50))
    return past_of(Run(MONITORS).feed(records))


def parameters():
    pasts = _pasts()

    def run(data):
        with suppress(Refusal):
            question = Question.of(parse_qsl(data.decode(errors="replace"), True))
            for name in pasts:
                [*islice(answering(pasts, name, question), _TURNS)]

    seeds = [
        b"from=-2d&to=-1h30m&step=6h&by=g&item=1",
        b"from=2027-01-01T10:00:00.5%2B05:30&to=1800000000000&step=1mo&by=",
        b"from=1970-01&to=2199-W52-1&step=9999w",
    ]
    return Target(run, seeds)


def remote_read():
    pasts = _pasts()

    def run(data):
        with suppress(Refusal):
            queries = decode_request(bytes(cramjam.snappy.compress_raw(data)))
            [*islice(reading(pasts, queries, "Prometheus/3.0.0"), _TURNS)]

    asked = [
        query(__name__="~sketchd_.*", window="~1d|all|last_month", sketchd_by="none"),
        query(NOW - DAY, step=7 * HOUR, __name__="sketchd_top", item="1", g="~0|1"),
        query(-(2**63), 2**63 - 1, __name__="~.+") | {"hints": {"range": DAY, "step": 1}},
    ]
    return Target(run, [bytes(cramjam.snappy.decompress_raw(request(each))) for each in asked])
