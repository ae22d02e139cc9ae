"""What a real Prometheus would not send. Google's library writes and reads the messages."""

import random

import aiohttp
import cramjam
import pytest
from google.protobuf import descriptor_pb2, message_factory, text_format

from sketchd.serve.parameters import Refusal
from sketchd.serve.past import finish
from sketchd.serve.remote_read import messages, reading
from sketchd.serve.remote_read.messages import Hints, Query
from sketchd.serve.remote_read.sample_times import sample_times
from sketchd.settings import HOUR, MINUTE, SECOND
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.offline import NOW, Run
from tests.support.past import past_of
from tests.support.serving import Served, serving

FIELDS = {
    "Request": "queries=1:Query* accepted=2:int64*",
    "Query": "start=1:int64 end=2:int64 matchers=3:Matcher* hints=4:Hints",
    "Matcher": "type=1:int64 name=2:string value=3:string",
    "Hints": "step=1:int64 range=7:int64 newer=30:double",
    "Response": "results=1:Result*",
    "Result": "series=1:Series*",
    "Series": "labels=1:Label* samples=2:Sample*",
    "Label": "name=1:string value=2:string",
    "Sample": "value=1:double time=2:int64",
}


def message_classes():
    text = 'name: "read.proto" syntax: "proto3"'
    for message, fields in FIELDS.items():
        text += f' message_type {{name: "{message}"'
        for field in fields.split():
            name, number, kind = field.rstrip("*").replace("=", ":").split(":")
            kind = f"type: TYPE_{kind.upper()}" if kind.islower() else f'type_name: ".{kind}"'
            label = "LABEL_REPEATED" if field.endswith("*") else "LABEL_OPTIONAL"
            text += f' field {{name: "{name}" number: {number} {kind} label: {label}}}'
        text += "}"
    file = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
    return message_factory.GetMessages([file])


CLASSES = message_classes()


def query(start=NOW - 5 * MINUTE, end=NOW, step=0, **labels):
    labels = {"sketchd": "history", "__name__": "sketchd_window_events", **labels}
    matchers = [
        {"type": 2 * value.startswith("~"), "name": name, "value": value.lstrip("~")}
        for name, value in labels.items()
    ]
    return {"start": start, "end": end, "matchers": matchers, "hints": {"step": step, "newer": 1}}


def request(*queries, accepted=(1, 0)):
    message = CLASSES["Request"](queries=queries, accepted=accepted)
    return bytes(cramjam.snappy.compress_raw(message.SerializeToString()))


async def post(body, token="s3cret"):
    run = Run("monitors: {m: {type: count, by: g}}")
    run.feed({"g": g, "ts": NOW - SECOND} for g in "aab")
    async with (
        serving(Served(run), token="s3cret") as server,
        aiohttp.ClientSession(headers={"Authorization": f"Bearer {token}"}) as session,
        session.post(f"{server.url}/api/v1/read", data=body) as response,
    ):
        return response.status, await response.read()


async def test_each_query_of_a_request_has_its_own_result_with_sorted_labels():
    ends_of_time = query(-(2**63), 2**63 - 1)
    status, body = await post(request(query(g="a"), query(sketchd=""), ends_of_time, query(g="b")))
    response = CLASSES["Response"].FromString(bytes(cramjam.snappy.decompress_raw(body)))
    found = [
        [[(sample.time, sample.value) for sample in series.samples] for series in result.series]
        for result in response.results
    ]
    assert (status, found) == (200, [[[(NOW, 2)]], [], [], [[(NOW, 1)]]])
    names = [label.name for label in response.results[0].series[0].labels]
    assert names == ["__name__", "g", "monitor", "sketchd", "window"]


def test_every_windowed_series_of_a_scrape_can_be_read_for_any_window(tmp_path):
    run = Run(configuration(*CASES), tmp_path).feed(RECORDS, "shop").feed(RECORDS, "mirror")
    asked = query(window="~4m|all|today", __name__="~.+")
    (series,) = finish(reading.reading(past_of(run), messages.decode_request(request(asked)), ""))
    labels = [
        {label.name: label.value for label in each.labels}
        for each in CLASSES["Result"].FromString(b"".join(series)).series
    ]
    assert len({tuple(each.items()) for each in labels}) == len(labels)
    scraped = {
        (each.family.name, each.labels["monitor"], window)
        for monitor in run.snapshot().monitors
        for each in monitor.samples
        if "window" in each.labels
        for window in ("4m", "all", "today")
    }
    assert scraped <= {(each["__name__"], each["monitor"], each["window"]) for each in labels}


async def test_it_needs_the_token():
    assert (await post(request(query()), token="wrong"))[0] == 401


REFUSED = {
    "not a ReadRequest": b"\x05hello",
    "256 kB": bytes(300_000),
    "packed or unpacked": bytes(cramjam.snappy.compress_raw(bytes(300_000))),
    "32 queries": request(*[query()] * 33),
    "only the response type SAMPLES": request(query(), accepted=[1]),
    "11,001 steps": request(query(NOW - 4 * HOUR, step=SECOND)),
    "100 matchers": request(query(**{f"l{number}": "x" for number in range(100)})),
    "g: not a valid regular expression": request(query(g="~(")),
    "window of records": request(query(window="5 records")),
}


@pytest.mark.parametrize("words", REFUSED)
async def test_a_bad_or_outsize_request_gets_a_400_that_says_why(words):
    status, body = await post(REFUSED[words])
    assert (status, words in body.decode()) == (400, True)


@pytest.mark.parametrize(("limit", "words"), [("MOST_SERIES", "1 series"), ("MOST_BYTES", "0 MB")])
async def test_an_outsize_answer_is_refused(monkeypatch, limit, words):
    monkeypatch.setattr(reading, limit, 1)
    status, body = await post(request(query()))
    assert (status, f"the limit is {words}" in body.decode()) == (400, True)


def test_a_damaged_request_is_read_or_refused():
    rng, whole = random.Random(0), bytes(cramjam.snappy.decompress_raw(request(query(g="a"))))
    refused = 0
    for _ in range(2000):
        damaged = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, len(whole))])])
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        try:
            messages.decode_request(bytes(cramjam.snappy.compress_raw(bytes(damaged))))
        except Refusal:
            refused += 1
    assert 500 < refused < 2000


@pytest.mark.parametrize(
    ("agent", "lookback", "first"),
    [
        ("Prometheus/2.42.0+ds", 300_000, NOW + 7),
        ("Prometheus/3.5.0", 299_999, NOW + 999 - 1000),
        ("", 300_000, NOW),
        ("", 299_999, NOW),
    ],
)
def test_steps_are_counted_from_the_start_as_each_version_gives_it(agent, lookback, first):
    asked = Query(first - lookback, first + 150 * SECOND, [], Hints(MINUTE, "", 0))
    assert sample_times(asked, NOW + HOUR, agent) == [first + n * MINUTE for n in range(3)]
