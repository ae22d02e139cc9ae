"""The job of the race, and how a contestant talks to the harness.

A contestant is started with ``BROKERS KEYS_FILE TOPIC EVENTS WARM_UP_EVENTS``. It loads the
keys, warms up on the start of the topic, prints a line and waits for one. Then it is timed: with
empty sketches, it drains the whole topic and prints its answer.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

WINDOWS = {"5m": 300_000, "1h": 3_600_000}
PANE = 25_000
"""A twelfth of the shorter window, as in sketchd."""
TOP = 10
FALSE_POSITIVE_RATE = 0.001


def compete(
    load_keys: Callable[[str], Any], drain: Callable[[str, str, int, Any], dict[str, Any]]
) -> None:
    brokers, keys_file, topic, events, warm_up_events = sys.argv[1:]
    keys = load_keys(keys_file)
    drain(brokers, topic, int(warm_up_events), keys)
    print("ready", flush=True)
    sys.stdin.readline()
    print(json.dumps(drain(brokers, topic, int(events), keys)), flush=True)
    sys.stdin.readline()
