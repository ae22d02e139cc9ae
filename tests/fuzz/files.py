"""Targets that read the operator's files."""

import gzip
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from sketchd.config.loader import parse
from sketchd.errors import UsageError
from sketchd.textfile import read_keys, read_lines
from tests.fuzz.stored import every_monitor
from tests.fuzz.target import Target

STREAMS = rb"""
kafka: {bootstrap_servers: "${UNSET_BY_ANYONE:-localhost:9092}"}
checkpoint: {topic: state, shards: 0x2, interval: 1m30s}
streams:
  shop: &shop
    time: {field: ts, format: '%d/%m/%Y', timezone: Europe/Paris}
    fields: {path: {from: url, regex: '/p/(\d+)', transform: [url_path, lower]}}
  copy: {<<: *shop, topics: [a]}
monitors:
  users:
    type: distinct
    stream: shop
    field: [user.id, 'tags[*]']
    where: [{country: NO, n: {gte: 1e-3, not_in: [007, 1.10]}}]
"""


def config():
    def run(data):
        with suppress(UsageError):
            parse(data, Path("sketchd.yaml"))

    seeds = [text.encode() for text in every_monitor()]
    return Target(run, [STREAMS, STREAMS.decode().encode("utf-16"), *seeds])


def text_files():
    def run(data):
        with NamedTemporaryFile() as file:
            file.write(data)
            file.flush()
            with suppress(UsageError):
                assert all(line for lines in read_lines(file.name) for line in lines)
            with suppress(UsageError):
                assert all(key.decode() for keys in read_keys(file.name) for key in keys)

    text = " a\r\n\n# note\né \rlast"
    seeds = [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32", "cp1252")]
    return Target(run, [*seeds, gzip.compress(seeds[0], mtime=0)])
