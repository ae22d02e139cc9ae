"""Targets that read what a broker sends."""

import struct
from contextlib import suppress

import numpy as np

from sketchd.kafka.protocol import _wire
from sketchd.kafka.protocol.compression import Codecs
from sketchd.kafka.protocol.fetch_messages import BY_ID, OLDEST, decode_response
from tests.fuzz.target import Target, exact
from tests.sketchd.kafka.test_wire import CODECS, HEADER, build, echoing, lz4_of, of_values
from tests.support.record_batches import sealed

RECORDS = [(n, b"key", b"value " * n, [("h", b"v"), ("null", None)]) for n in range(6)]


def record_batches():
    decompress = Codecs().decompress

    def run(data):
        for log in (data, sealed(data) * 2) if len(data) >= HEADER else (data,):
            log = exact(log)
            size, _, verdict = _wire.check(log, 0, 2**62)
            if verdict == _wire.DAMAGED:
                _wire.end_of_first(log[size:])
            if size:
                unpack(exact(log[:size]))

    def unpack(log):
        _wire.skip_first(log)
        _wire.summarize(log)
        _wire.hide_aborted(log, [(7, 0)])
        # The daemon's buffers are mapped memory, whose edges the sanitizer cannot see.
        out, columns = np.empty(4096, np.uint8), np.empty((8, 32), np.int64)
        _, _, used, rows, _ = _wire.unpack(log, 0, out, 0, columns, 0, len(out), decompress)
        starts, ends = columns[2::2, :rows], columns[3::2, :rows]
        assert ((starts >= -1) & (starts <= ends) & (ends <= used)).all()
        if rows:
            _wire.pack(out, np.ascontiguousarray(columns[:, :rows]))
            _wire.murmur2(out, starts[1], ends[1])

    matches = [lz4_of(of_values([echoing(1, size)])) for size in (600, 3950)]
    return Target(run, [*(build(RECORDS, codec) for codec in CODECS), *matches])


def fetch_responses():
    def run(data):
        for version in (OLDEST, BY_ID - 2, BY_ID - 1, BY_ID):
            with suppress(ValueError):
                decode_response(version, exact(data))

    partition = struct.pack(">ihqq8x", 0, 0, 9, 9) + b"\2" + bytes(21) + b"\4abc\0"
    seed = bytes(11) + b"\2" + bytes(16) + b"\2" + partition + b"\0\0"
    assert decode_response(BY_ID, exact(seed)).answers
    return Target(run, [seed])
