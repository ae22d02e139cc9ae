"""The kernel, against batches that aiokafka builds and bytes that nothing should build."""

import random
import struct

import cramjam
import numpy as np
import pytest
from aiokafka.codec import gzip_encode, snappy_encode, zstd_encode
from aiokafka.partitioner import murmur2
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.protocol import _wire, old_formats, unpacker
from sketchd.kafka.protocol.buffers import BufferPool
from sketchd.kafka.protocol.fetch_messages import BY_ID, decode_response
from sketchd.kafka.protocol.unpacker import Unpacker, UnreadableBatch
from sketchd.kafka.write.packing import in_batches, pack
from tests.support.reading import Record, records_of
from tests.support.record_batches import sealed

NONE, GZIP, SNAPPY, LZ4, ZSTD = CODECS = range(5)
HEADER = 61
FAR = 2**62

quick = settings(derandomize=True, deadline=None, max_examples=60)
blobs = st.none() | st.binary(max_size=200)
contents = st.tuples(
    st.integers(0, 2**62), blobs, blobs, st.lists(st.tuples(st.text(max_size=5), blobs), max_size=3)
)


def build(records, codec=NONE, base=0):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30)
    for delta, record in enumerate(records):
        builder.append(delta, *record)
    return struct.pack(">q", base) + bytes(builder.build())[8:]


def of_values(values, codec=NONE, base=0):
    return build([(0, None, value, []) for value in values], codec, base)


def with_payload(batch, codec, payload):
    return sealed(batch[:22] + bytes([codec]) + batch[23:HEADER] + payload)


def array(data):
    return np.frombuffer(bytearray(data), np.uint8)


def unpack(data, offset=0):
    filling = Unpacker()
    filling.add(array(data), offset)
    return filling.cut("topic", [])


@quick
@given(st.lists(contents, min_size=1, max_size=20), st.sampled_from(CODECS), st.integers(0, 20))
def test_records_come_out_as_they_went_in_from_the_wanted_offset_on(records, codec, skip):
    data = build(records, codec, base=100)

    assert _wire.check(array(data), 0, FAR) == (len(data), 100 + len(records), _wire.WHOLE)
    assert (
        records_of(unpack(data, 100 + skip))
        == [
            Record(100 + delta, time, key, value, [(name.encode(), text) for name, text in headers])
            for delta, (time, key, value, headers) in enumerate(records)
        ][skip:]
    )


@quick
@given(st.lists(contents, min_size=1, max_size=20))
def test_packed_records_are_what_aiokafka_reads(records):
    rows = np.arange(len(records))[::2]

    batch = MemoryRecords(pack(unpack(build(records)), rows).tobytes()).next_batch()

    assert batch.validate_crc()
    assert [(each.timestamp, each.key, each.value, each.headers) for each in batch] == records[::2]


def test_the_crc_is_right_on_each_side_of_its_blocks():
    rng = random.Random(1)
    for size in (*range(1470, 1500), *range(3010, 3030), 70_000):
        batch = RawBatch.of_values(Partition("topic", 0), 0, [rng.randbytes(size)], 0)
        assert MemoryRecords(pack(batch, np.arange(1)).tobytes()).next_batch().validate_crc()


@quick
@given(st.lists(st.binary(max_size=40), min_size=1))
def test_keys_hash_as_in_the_java_producer(keys):
    batch = RawBatch.of_values(Partition("topic", 0), 0, keys, 0)

    hashes = _wire.murmur2(batch.data, batch.value_starts, batch.value_ends)

    assert hashes.tolist() == [murmur2(key) & 0x7FFFFFFF for key in keys]


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("level", [1, 9])
def test_lz4_frames_decode_at_every_match_distance(linked, level):
    chance = random.Random(level)
    values = [chance.randbytes(period) * chance.randrange(1, 90) for period in range(300)]
    values.append(chance.randbytes(200_000))
    plain = of_values(values)
    compressor = cramjam.lz4.Compressor(level, content_checksum=linked, block_linked=linked)
    compressor.compress(plain[HEADER:])

    batch = unpack(with_payload(plain, LZ4, bytes(compressor.finish())))

    assert [record.value for record in records_of(batch)] == values


def lz4_of(plain):
    return with_payload(plain, LZ4, bytes(cramjam.lz4.compress(plain[HEADER:])))


def echoing(seed, size):
    """Bytes that LZ4 writes as few literals and short matches, near and far."""
    chance = random.Random(seed)
    text = bytearray(chance.randbytes(40))
    while len(text) < size:
        text += chance.randbytes(chance.randrange(18))
        back = chance.randrange(1, chance.choice([40, len(text)]))
        for _ in range(chance.randrange(4, 60)):
            text.append(text[-back])
    return bytes(text)


def test_lz4_frames_decode_at_every_short_length_of_literals_and_match():
    value = echoing(1, 200_000)
    assert [record.value for record in records_of(unpack(lz4_of(of_values([value]))))] == [value]


def test_lz4_writes_nothing_past_a_buffer_that_is_too_small():
    batch = array(lz4_of(of_values([echoing(2, 600)])))
    for size in range(600):
        memory, columns = np.full(size + 100, 7, np.uint8), np.empty((8, 4), np.int64)
        *_, stuck = _wire.unpack(batch, 0, memory[:size], 0, columns, 0, 1, None)
        assert stuck
        assert (memory[size:] == 7).all()


def test_a_batch_cut_short_anywhere_is_left_for_the_next_fetch():
    first, second = of_values([b"a"]), of_values([b"b", b"c"], base=1)

    for size in range(len(second)):
        assert _wire.check(array(first + second[:size]), 0, 3) == (len(first), 1, _wire.WHOLE)


def test_any_flipped_bit_that_matters_is_caught():
    first, second = of_values([b"a"]), of_values([b"b", b"c"], base=1)
    leader_epoch = range(12, 16)

    for at in set(range(len(second))) - set(leader_epoch):
        for bit in range(8):
            damaged = array(first + second)
            damaged[len(first) + at] ^= 1 << bit
            assert _wire.check(damaged, 0, 3)[:2] == (len(first), 1)


@pytest.mark.parametrize("size", [10, 20_000])
@pytest.mark.parametrize("codec", [GZIP, SNAPPY, ZSTD])
def test_a_payload_may_be_several_streams_one_after_another(codec, size):
    values = [random.Random(n).randbytes(size) for n in range(5)]
    plain = of_values(values)
    thirds = [part.tobytes() for part in np.array_split(array(plain[HEADER:]), 3)]
    compress = {GZIP: gzip_encode, SNAPPY: snappy_encode, ZSTD: zstd_encode}[codec]

    batch = unpack(with_payload(plain, codec, b"".join(map(compress, thirds))))

    assert [record.value for record in records_of(batch)] == values


@quick
@given(st.lists(st.integers(0, 700), min_size=1, max_size=30))
def test_only_a_lone_record_makes_a_batch_larger_than_was_asked(sizes):
    batch = RawBatch.of_values(Partition("topic", 0), 0, [bytes(size) for size in sizes], 0)

    runs = in_batches(batch, np.arange(len(sizes)), 600)

    assert np.concatenate(runs).tolist() == [*range(len(sizes))]
    assert all(len(rows) == 1 or len(pack(batch, rows)) <= 600 for rows in runs)


def old_messages(magic, codec, values, base):
    builder = LegacyRecordBatchBuilder(magic, codec, 2**20)
    for delta, value in enumerate(values):
        # In format 1, the offsets inside a compressed message count from its first.
        builder.append(delta if magic and codec else base + delta, 1000, b"key", value)
    data = bytes(builder.build())
    return struct.pack(">q", base + len(values) - 1) + data[8:] if codec else data


@pytest.mark.parametrize("codec", [NONE, GZIP, SNAPPY])
@pytest.mark.parametrize("magic", [0, 1])
def test_messages_from_before_kafka_0_11_are_converted_or_named_as_damaged(magic, codec):
    old = old_messages(magic, codec, [b"a", None, b"c"], base=7)

    for rest in (b"", old[:20], of_values([b"new"], base=10)):
        converted, damaged_until = old_formats.convert(array(old + rest))
        assert (_wire.check(converted, 0, 10)[1:], damaged_until) == ((10, _wire.WHOLE), None)
    time = 1000 if magic else -1
    assert records_of(unpack(converted, 8)) == [
        Record(8, time, b"key", None, []),
        Record(9, time, b"key", b"c", []),
    ]
    damaged = array(old)
    damaged[20] ^= 1
    assert old_formats.convert(damaged)[1] == (10 if codec else 8)


def test_the_old_message_format_is_recognised():
    old = array(of_values([b"a"]))
    old[16] = 1

    assert _wire.check(old, 0, FAR) == (0, 0, _wire.OLD_FORMAT)


@pytest.mark.parametrize("codec", CODECS)
def test_nonsense_under_a_good_checksum_is_refused_or_stays_in_bounds(codec):
    chance = random.Random(codec)
    sound = build([(n, b"key", b"value " * n, [("h", b"v")]) for n in range(12)], codec)
    refused = 0
    for _ in range(400):
        payload = bytearray(sound[HEADER : chance.choice([None, chance.randrange(len(sound))])])
        for _ in range(chance.randrange(1, 4) if payload else 0):
            payload[chance.randrange(len(payload))] = chance.choice([0, 255, chance.randrange(256)])
        try:
            batch = unpack(with_payload(sound, codec, bytes(payload)))
        except UnreadableBatch:
            refused += 1
            continue
        assert batch.offsets.tolist() == list(range(12))
        assert max(batch.value_ends.max(), batch.header_ends.max()) <= len(batch.data)
    assert refused > 200


@pytest.mark.parametrize("codec", CODECS)
def test_a_batch_beyond_the_usual_buffer_is_read_and_one_beyond_the_limit_refused(
    codec, monkeypatch
):
    value = b"a" * (unpacker.ENOUGH_BYTES + (5 << 20))
    data = of_values([value], codec)

    assert records_of(unpack(data))[0].value == value
    monkeypatch.setattr(unpacker, "LARGEST_BATCH", len(value))
    with pytest.raises(UnreadableBatch):
        unpack(data)


def test_unpacking_stops_when_the_buffer_has_enough_whatever_the_compression_ratio():
    data = array(b"".join(of_values([bytes(1 << 20)], ZSTD, base) for base in range(80)))
    filling = Unpacker()

    assert filling.add(data, 0) == (len(data) // 5, 16)
    assert filling.full


def test_a_buffer_is_used_again_only_when_no_view_of_it_is_left():
    pool = BufferPool(4096)
    view = pool.take()[8:16].view(np.int64)[:1]
    view[0] = -1
    other = pool.take()
    assert other[8] == 0

    del view

    assert pool.take()[8] == 255


@quick
@given(st.binary(max_size=40), st.binary(max_size=80))
def test_a_malformed_fetch_response_raises_only_value_error(head, rest):
    for frame in (head, bytes(11) + b"\2" + bytes(16) + b"\xff\1" + rest):
        try:
            answers = decode_response(BY_ID, array(frame)).answers
        except ValueError:
            continue
        assert not answers
