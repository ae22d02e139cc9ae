import random
from typing import get_args

import pytest

from sketchd.monitors.catalogue import MONITOR_TYPES
from tests.support.manual import INTRODUCTION, SECTIONS, examples
from tests.support.offline import NOW, Run

TYPES = {get_args(kind.SETTINGS.model_fields["type"].annotation)[0]: kind for kind in MONITOR_TYPES}


def shop_record(rng, number):
    domain = rng.choice(["mail.example", "shop.example", "spam.example"])
    user, path = rng.randrange(200), f"/p/{int(rng.paretovariate(1))}"
    return {
        "ts": NOW - 400 * (600 - number),
        "seq": number,
        "user_id": user,
        "order_id": rng.randrange(2000),
        "event": rng.choice(["click", "click", "purchase"]),
        "country": rng.choice(["DE", "NO", "US"]),
        "path": path,
        "url": f"https://shop.example{path}",
        "email": f"user{user}@{domain}",
        "sender_domain": domain,
        "amount": round(rng.lognormvariate(3, 1), 2),
        "latency_ms": round(rng.expovariate(1 / 80)),
        "message": f"You have won a prize, call {rng.randrange(1000)} now to claim it",
        "lat": rng.uniform(-60, 60),
        "lon": rng.uniform(-180, 180),
        "rider": rng.randrange(50),
        "driver": rng.randrange(50),
    }


RECORDS = [shop_record(random.Random(number), number) for number in range(600)]


def test_the_manual_has_a_section_for_every_type_and_for_nothing_else():
    assert SECTIONS.keys() == TYPES.keys()
    assert all(f"[`{kind}`](#{kind})" in INTRODUCTION for kind in TYPES)


@pytest.mark.parametrize("kind", TYPES)
def test_a_section_gives_the_question_every_key_and_series_the_guarantee_and_the_memory(kind):
    section, fields = SECTIONS[kind], TYPES[kind].SETTINGS.model_fields
    assert "?" in section.strip().split("\n\n")[0]
    assert "**Guarantee.**" in section and "**Memory.**" in section
    keys = {field.alias or name for name, field in fields.items()}
    common = {key for key in keys if f"\n| `{key}` |" in INTRODUCTION.split("## Keys")[1]}
    assert {key for key in keys - common if f"`{key}`" not in section} == set()
    assert [family.name for family in TYPES[kind].FAMILIES if family.name not in section] == []


@pytest.mark.parametrize("kind", TYPES)
def test_every_example_runs_skips_nothing_and_answers(kind):
    reports = []
    for example in examples(kind):
        run = Run(example).feed(RECORDS, "shop").feed(RECORDS, "mirror")
        for report in run.snapshot().monitors:
            assert run.skipped(report.name) == {}
            shown = [each for each in report.details if each.get("records")]
            assert shown or any(sample.value for sample in report.samples), report.name
            reports.append(report)
    assert kind in {report.kind for report in reports}, f"no example has type: {kind}"
