"""config/. After an intended change, run with SKETCHD_WRITE_GOLDEN=1 and read the difference."""

import json
import os
import re
import time
import zlib
from pathlib import Path

import jsonschema
import pytest
import yaml

from sketchd.demo.shop import Shop
from sketchd.settings import MINUTE, SECOND
from tests.support.catalogue import CASES, configuration
from tests.support.daemon import sketchd
from tests.support.deployment import ROOT

CONFIG = ROOT / "config"
EXAMPLES = sorted(path.stem for path in CONFIG.glob("*.yaml"))
OPENED = 1_700_000_000_000


@pytest.fixture(scope="module")
def inputs():
    """For each example, the lines of each stream."""
    events = Shop(OPENED).events(OPENED + 25 * SECOND, OPENED + 35 * SECOND)
    shop = [json.dumps(event) for event in events]
    orders = [
        json.dumps({"ts": OPENED + n * MINUTE // 50, "order_id": n, "amount": n % 7})
        for n in range(500)
    ]
    delivered = [*orders[:200], *orders[201:], orders[320]]  # one is lost, and another doubled
    return {
        "web-shop": {"shop": shop},
        "spam-filter": {"shop": shop},
        "access-logs": {"access": [access_line(event) for event in events]},
        "reconciliation": {"orders": orders, "warehouse": delivered},
    }


def access_line(event):
    user, path = int(event["user_id"][1:]), event["url"].removeprefix("https://shop.example")
    status = 503 if event["latency_ms"] > 1000 else 404 if "jar" in path else 200
    when = time.strftime("%d/Nov/%Y:%H:%M:%S +0000", time.gmtime(event["ts"] // SECOND))
    client, size = f"10.0.{user // 20_000}.{user % 250}", zlib.crc32(path.encode()) % 9000
    return f'{client} - - [{when}] "GET {path} HTTP/1.1" {status} {size} "-" "curl/8"'


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_passes_check_and_replays_to_its_golden_output(name, inputs, tmp_path):
    config, golden = CONFIG / f"{name}.yaml", Path(__file__).with_name("golden") / f"{name}.txt"
    assert sketchd("check", config).stdout.endswith("is valid.\n")
    for stream, lines in inputs[name].items():
        (tmp_path / stream).write_text("\n".join(lines))
    done = sketchd("replay", config, *(f"{each}={tmp_path / each}" for each in inputs[name]))
    assert (done.returncode, done.stderr) == (0, "")
    output = re.sub(" {2,}", "  ", re.sub(r"(?m)^─+\n| +$", "", done.stdout))
    if os.environ.get("SKETCHD_WRITE_GOLDEN"):
        golden.write_text(output)
    assert output == golden.read_text()


@pytest.fixture(scope="module")
def validator():
    schema = json.loads((CONFIG / "sketchd.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_accepts_the_examples_every_monitor_type_and_variables(validator):
    variables = "streams: {a: {}}\nmonitors: {b: {type: top, field: c, k: '${K:-5}'}}"
    examples = [(CONFIG / f"{name}.yaml").read_text() for name in EXAMPLES]
    for text in (*examples, configuration(*CASES), variables):
        validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    "monitor",
    ["{type: top}", "{type: tops, field: a}", "{type: top, field: a, k: 0}", "{type: count, k: 1}"],
)
def test_the_schema_refuses_mistakes(validator, monitor):
    assert not validator.is_valid(
        yaml.safe_load(f"streams: {{a: {{}}}}\nmonitors: {{b: {monitor}}}")
    )
