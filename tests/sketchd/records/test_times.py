from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.records import NOW, batch_of, decode, reasons

T = 1_431_857_103_000  # 2015-05-17 10:05:03 UTC
MOMENTS = st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1))


def read(value, **time):
    records = decode([{"t": value}], time={"field": "t", **time}, now=2**50)
    return reasons(records)[0] or records.times[0]


def millis(moment):
    return -((datetime(1970, 1, 1, tzinfo=UTC) - moment) // timedelta(milliseconds=1))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (T // 1000, T),
        (T / 1000 + 0.25, T + 250),
        ("1431857103.0001", T + 1),
        (T, T),
        (T + 0.5, T + 1),
        (f" {T} ", T),
        (T * 1000, T),
        (T * 1000 + 1, T + 1),
        (T * 10**6, T),
        (T * 10**6 + 1, T + 1),
        ("2015-05-17T10:05:03Z", T),
        ("2015-05-17t10:05:03z", T),
        ("2015-05-17 10:05:03", T),
        ("2015-05-17 10:05:03,5 UTC", T + 500),
        ("2015-05-17T12:05:03.000000001+02:00", T + 1),
        ("2015-05-17T04:35:03-0530", T),
        ("2015-05-17T12:05:03+02[Europe/Paris]", T),
        ("20150517T100503Z", T),
        ("2015-05-17T10:05", T - 3000),
        ("2015-05-17", T - 36_303_000),
        ("17/May/2015:12:05:03 +0200", T),
        ("2016-12-31T23:59:60Z", 1_483_228_800_000),
        (None, "missing_time"),
    ],
)
def test_common_times_need_no_format(value, expected):
    assert read(value) == expected


@pytest.mark.parametrize(
    "value",
    ["", "soon", True, [], -5, 10**19, "1e5x", "1.", "2015-02-29", "2015-13-01",
     "2015-05-17T10:05:03+25:00", "2015-05-17T10:05:03Zx", "2015-05-17:10:05:03", "1969-12-31",
     "0001-01-01T00:00:00Z", "2015-05-17T24:00:00"],
)  # fmt: skip
def test_what_is_not_a_time_is_rejected(value):
    assert read(value) == "invalid_time"


@pytest.mark.parametrize("unit", [None, "s", "ms", "us"])
def test_an_epoch_is_read_the_same_whatever_its_neighbours(unit):
    turns = [10**8, 10**9, 17 * 10**8, 10**11, 1_431_800_000_000, 10**14, 1_431_857 * 10**9, 10**16]
    values = [str(turn + step) for turn in turns for step in (-2, -1, 0, 1, -1, 99_999_999)]
    for odd in ("143185710300x", "1431857103.50", "x431857103000", "14318:7103000", "", "0" * 13):
        values += [str(T), str(T + 1), odd]
    time = {"unit": unit} if unit else {}
    records = decode([{"t": each} for each in values], time={"field": "t", **time}, now=2**50)
    together = [reason or at for reason, at in zip(reasons(records), records.times, strict=True)]
    assert together == [read(each, **time) for each in values]
    if unit is None:
        assert together[24:28] == [1_431_800_000_000 + step for step in (-2, -1, 0, 1)]


def test_a_unit_overrides_the_guess_from_size():
    assert [read(5000, unit=unit) for unit in ("s", "ms", "us", "ns")] == [5_000_000, 5000, 5, 1]
    assert read(10**18, unit="s") == "invalid_time"


@settings(derandomize=True, max_examples=150, deadline=None)
@given(MOMENTS, st.integers(-1439, 1439))
def test_times_agree_with_the_standard_library(moment, offset):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=offset)))
    assert read(moment.isoformat()) == millis(moment)
    for layout in ("%a, %d %b %Y %T.%f %z", "%A %B %e %y %I:%M:%S,%f %p%z", "%Y%j%H%M%S%f%%%z"):
        assert read(moment.strftime(layout), format=layout) == millis(moment)


def test_local_times_follow_their_zone_across_a_change_of_the_clocks():
    first, paris = datetime(2024, 10, 27), ZoneInfo("Europe/Paris")
    moments = [first + timedelta(minutes=29 * step) for step in range(12)]
    time = {"field": "t", "format": "%d/%m/%Y %H:%M", "timezone": "Europe/Paris"}
    records = decode([{"t": moment.strftime(time["format"])} for moment in moments], time=time)
    assert records.times.tolist() == [millis(moment.replace(tzinfo=paris)) for moment in moments]
    assert (
        read("2015-05-17T10:05:03Z", timezone="Asia/Tokyo") == read(T, timezone="Asia/Tokyo") == T
    )
    assert read("9999-12-31T23:59:59", timezone="Asia/Tokyo") > NOW


def test_a_time_with_no_year_is_the_latest_before_the_record_was_written():
    new_year = millis(datetime(2025, 1, 1, 0, 0, 5, tzinfo=UTC))
    batch = batch_of([{"t": "Dec 31 23:59:59"}, {"t": "Jan  1 00:00:01"}], timestamp=new_year)
    records = decode(batch, time={"field": "t", "format": "%b %e %T"})
    assert records.times.tolist() == [new_year - 6000, new_year - 4000]


def test_a_record_from_the_future_is_rejected():
    times = [NOW + 300_000, NOW + 300_001, "2099-01-01T00:00:00Z"]
    records = decode([{"t": time, "a": 1} for time in times], ["a"], time="t")
    assert reasons(records) == [None, "future_time", "future_time"]
    assert records.column("a").scalar.tolist() == [True, False, False]
    assert "t '2099-01-01T00:00:00Z' is more than max_future" in records.cause(2)
    assert reasons(decode([{"t": NOW + 300_001}], time="t", max_future="1h")) == [None]


@pytest.mark.parametrize(
    ("timestamp", "reason"), [(T, None), (-1, "missing_time"), (2**63 - 1, "future_time")]
)
def test_the_default_is_kafkas_timestamp(timestamp, reason):
    records = decode(batch_of([{}], timestamp=timestamp))
    assert reasons(records) == [reason]
    assert reason or records.times.tolist() == [T]
