from collections import Counter

from sketchd.checkpoints.format import encode
from tests.support.offline import Run


def monitor(keys, shards=1):
    return f"""
        checkpoint: {{topic: state, shards: {shards}}}
        monitors:
          m: {{type: sample, {keys}}}
    """


def shown(run, window="5m"):
    (details,) = (each for each in run.details("m") if each["window"] == window)
    return [record["fields"] for record in details["records"]]


def test_only_the_kept_fields_are_stored_and_they_are_shown_as_text():
    run = Run(monitor("keep: [id, user.name, 'tags[*]', blob]"))
    first = {"id": 1, "user": {"name": "Zoë", "card": "hush-hush"}, "tags": ["a", 2], "blob": {}}
    run.feed([{"ts": run.now - 5, **first}, {"id": "", "blob": "x" + "é" * 500}]).restart()
    newest = {"id": "", "user.name": None, "tags[*]": None, "blob": "x" + "é" * 127 + "…"}
    oldest = {"id": "1", "user.name": "Zoë", "tags[*]": "a, 2", "blob": None}
    records = [{"time": run.now, "fields": newest}, {"time": run.now - 5, "fields": oldest}]
    assert run.details("m") == [{"window": "5m", "group": {}, "records": records}]
    stored = b"".join(encode(run.pipeline.shards[0], run.now))
    assert "Zoë".encode() in stored and b"hush-hush" not in stored


def test_every_record_of_a_window_is_as_likely_as_any_other_across_unequal_shards():
    groups, run = (
        600,
        Run(monitor("keep: n, size: 4, by: g, max_groups: 600, windows: [10s, all]", 2)),
    )
    for partition, numbers in enumerate([[0, 5, 19], [n for n in range(1, 19) if n != 5]]):
        records = (
            {"g": g, "n": n, "ts": run.now - 1000 * n} for n in numbers for g in range(groups)
        )
        run.feed(records, partition=partition, batch_size=4000)
    details = run.details("m")
    for window, population in [("10s", 10), ("all", 20)]:
        counts = Counter(
            int(record["fields"]["n"])
            for each in details
            if each["window"] == window
            for record in each["records"]
        )
        assert sorted(counts) == list(range(population)) and counts.total() == 4 * groups
        share = 4 / population
        deviation = (groups * share * (1 - share)) ** 0.5
        assert all(abs(count - groups * share) < 3.5 * deviation for count in counts.values())


def test_batch_cuts_shards_and_restarts_do_not_change_the_sample():
    samples = []
    for shards, batch_size in [(1, 10_000), (3, 170)]:
        run = Run(monitor("keep: n, windows: [1m, 5m, all]", shards))
        for partition in range(3):
            numbers = range(partition, 6000, 3)
            records = ({"n": n, "ts": run.now - n * 7919 % 400_000} for n in numbers)
            run.feed(records, partition=partition, batch_size=batch_size).restart()
        samples.append(run.details("m"))
    assert samples[0] == samples[1]
    assert [len(each["records"]) for each in samples[0]] == [10, 10, 10]


def test_a_sample_stays_full_as_the_window_slides_and_then_drains():
    run = Run(monitor("keep: n, size: 5, windows: [5m, all]"))
    run.feed({"n": n, "ts": run.now - 100 * n} for n in range(3000))
    run.now += 299_000
    recent = [int(fields["n"]) for fields in shown(run)]
    assert len(recent) == 5 and max(recent) < 10
    run.now += 1000
    assert shown(run) == [] and len(shown(run, "all")) == 5


def test_the_longest_values_in_the_most_fields_survive_storage():
    names = [f"f{n}" for n in range(64)]
    run = Run(monitor(f"keep: [{', '.join(names)}]")).feed([dict.fromkeys(names, "x" * 9000)])
    assert shown(run.restart()) == [dict.fromkeys(names, "x" * 256 + "…")]
