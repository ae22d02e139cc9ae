import pytest

from tests.support.catalogue import RECORDS, TYPES
from tests.support.manual import INTRODUCTION, SECTIONS, examples
from tests.support.offline import Run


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
