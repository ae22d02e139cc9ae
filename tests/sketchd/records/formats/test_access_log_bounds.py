import re
from collections import Counter
from datetime import datetime

from sketchd.settings import parse_duration
from tests.support.offline import Run

WINDOWS = ["30s", "5m", "1h", "24h", "all"]
CONFIG = f"""
clock: event
streams:
  web: {{format: combined_log, time: time}}
monitors:
  clients: {{type: distinct, field: client, confidence: 0.9999, windows: {WINDOWS}}}
  pages: {{type: top, field: path, error: 0.01, windows: {WINDOWS}}}
  traffic: {{type: top, field: client, weight: bytes, error: 0.01, windows: {WINDOWS}}}
  statuses: {{type: count, by: [status], windows: {WINDOWS}}}
"""
LINE = re.compile(r'(\S+) - - \[(.+?)\] "\w+ (\S+) \S+" (\d+) (\d+|-) ".*" ".*"')


def exact_answers(hits, window):
    now = max(time for time, *_ in hits)
    inside = [hit for hit in hits if window == "all" or hit[0] > now - parse_duration(window)]
    traffic = Counter()
    for _, client, _, _, size in inside:
        traffic[client] += size
    return {
        "clients": {None: len(traffic)},
        "pages": Counter(path for _, _, path, _, _ in inside),
        "traffic": traffic,
        "statuses": Counter(status for *_, status, _ in inside),
    }


def hit_of(match):
    client, written, path, status, size = match.groups()
    time = datetime.strptime(written, "%d/%b/%Y:%H:%M:%S %z").timestamp() * 1000
    return time, client, path, status, 0 if size == "-" else int(size)


def test_bounds_hold_in_every_window_all_through_the_real_access_log(sample_data):
    lines = (sample_data / "apache-access.log").read_bytes().splitlines()
    run, hits, checked = Run(CONFIG), [], Counter()
    for start in range(0, len(lines), 400):
        run.feed(part := lines[start : start + 400], batch_size=150)
        hits += [hit_of(match) for line in part if (match := LINE.fullmatch(line.decode()))]
        exact = {window: exact_answers(hits, window) for window in WINDOWS}
        for sample in run.snapshot().samples():
            if sample.family.name in ("sketchd_distinct", "sketchd_top", "sketchd_window_events"):
                labels, (lower, upper) = sample.labels, sample.bounds
                answers = exact[labels["window"]][labels["monitor"]]
                assert lower <= answers[labels.get("item", labels.get("status"))] <= upper, labels
                checked[labels["monitor"], labels["window"]] += 1
    assert len(checked) == 4 * len(WINDOWS)
    assert min(checked.values()) >= 25
    assert len(hits) == 9999
    assert run.value("sketchd_records_rejected_total", reason="malformed") == 1
