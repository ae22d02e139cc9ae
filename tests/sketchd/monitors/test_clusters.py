import json

import numpy as np
import pytest

from sketchd.config.loader import ConfigError
from sketchd.settings import MINUTE
from tests.streamsketch.test_kcenter import distances
from tests.support.offline import NOW, Run


def furthest(points, details, metric):
    centres = [centre["position"] for centre in details["centres"]]
    return distances(points, centres, metric).min(axis=1).max()


def test_the_radius_covers_each_groups_true_window_through_shards_and_overflow():
    random = np.random.default_rng(0)
    run = Run("""
        checkpoint: {topic: state, shards: 2}
        monitors: {m: {type: clusters, fields: [x, y], k: 3, by: [g], max_groups: 2}}
    """)
    records = []
    for step in range(30):
        batch = [
            {"x": x, "y": y, "g": "abc"[step % 3], "ts": run.now - int(random.integers(MINUTE))}
            for x, y in random.normal(step * 7 % 50, 5, (6, 2)).tolist()
        ]
        records += batch
        run.feed(batch, partition=step % 2)
        run.now += 17_000

        for details in run.details("m"):
            group = details["group"]["g"]
            inside = [
                (each["x"], each["y"])
                for each in records
                if each["g"] == group and each["ts"] > run.now - 5 * MINUTE
            ]
            if group != "__other__":
                radius = run.value("sketchd_cluster_radius", g=group)
                assert furthest(inside, details, "euclidean") <= radius
                assert run.value("sketchd_clusters", g=group) == len(details["centres"]) <= 3


def test_every_real_click_is_within_the_radius_of_a_centre_in_the_api(sample_data):
    lines = (sample_data / "usagov-clicks.jsonl").read_bytes().splitlines()
    clicks = [click for click in map(json.loads, lines) if "ll" in click]
    now = max(click["t"] for click in clicks) * 1000
    monitor = "{type: clusters, fields: ['ll[0]', 'll[1]'], metric: haversine, windows: [10m, all]}"
    run = Run(f"streams: {{clicks: {{time: t}}}}\nmonitors: {{m: {monitor}}}", now=now).feed(lines)

    for details, since in zip(run.details("m"), [now - 10 * MINUTE, 0], strict=True):
        points = [click["ll"] for click in clicks if click["t"] * 1000 > since]
        radius = run.value("sketchd_cluster_radius", window=details["window"])
        assert furthest(points, details, "haversine") <= radius <= 24 * details["least_radius"]


def test_unusable_positions_are_skipped_and_an_idle_window_drains():
    run = Run("monitors: {m: {type: clusters, fields: [lat, lon], metric: haversine, k: 1}}")
    run.feed([{"lat": lat, "lon": 0} for lat in (0, "1", 91, "NaN", "inf", {}, None)])

    assert run.value("sketchd_cluster_radius") == pytest.approx(111_195, abs=1)
    assert run.skipped("m") == {
        "out_of_range": 1,
        "not_a_number": 2,
        "wrong_type": 1,
        "missing_field": 1,
    }
    run.now = NOW + 5 * MINUTE
    assert (run.value("sketchd_cluster_radius"), run.value("sketchd_clusters")) == (0, 0)


def test_haversine_without_two_fields_is_refused():
    with pytest.raises(ConfigError, match="two fields"):
        Run("monitors: {m: {type: clusters, fields: [x], metric: haversine}}")
