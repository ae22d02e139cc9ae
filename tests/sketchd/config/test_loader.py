import re
from pathlib import Path
from typing import Annotated, Any, Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BeforeValidator, Field, model_validator

from sketchd.config.loader import LARGEST, ConfigError, load, parse_as, read
from sketchd.kafka.settings import KafkaSettings
from sketchd.settings import ConfigPath, Duration, SettingError, SettingErrors, Settings, as_list

SECRET = "hunter2-swordfish"


class Top(Settings):
    type: Literal["top"]
    field: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)]
    top: Annotated[int, Field(ge=1)] = 10  # named like its type, to test locating errors
    error: Annotated[float, Field(gt=0, lt=1)] = 0.01
    windows: tuple[Duration, ...] = ()


class Bloom(Settings):
    type: Literal["bloom"]
    keys: tuple[str, ...] | dict[str, str] = ()
    keys_file: ConfigPath | None = None

    @model_validator(mode="after")
    def _check(self):
        if self.keys and self.keys_file:
            raise SettingErrors(
                [SettingError("drop me", "keys"), SettingError("or me", "keys_file")]
            )
        return self


class Stream(Settings):
    time: str | None = None


class Example(Settings):
    """Has one of each shape that the real configuration has, and does not change with it."""

    kafka: KafkaSettings = KafkaSettings()
    streams: dict[str, Stream] = Field(default_factory=dict)
    monitors: dict[str, Annotated[Top | Bloom, Field(discriminator="type")]] = Field(
        default_factory=dict
    )
    anything: Any = None


def parse(text):
    data = text if isinstance(text, bytes) else text.encode()
    return parse_as(Example, data, Path("etc/a.yaml"))


def message_for(text):
    with pytest.raises(ConfigError) as caught:
        parse(text)
    return str(caught.value).replace("etc/", "")


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("NO", "NO"),
        ("on", "on"),
        ("1e-3", 0.001),
        ("1:30", "1:30"),
        ("010", 10),
        ("0x1F", 31),
        ("1_000", "1_000"),
        ("2024-02-30", "2024-02-30"),
        ("True", True),
        ("~", None),
        ("'12'", "12"),
        ("!!str 12", "12"),
        ("=", "="),
        ('"\\ud83d\\ude00"', "😀"),
        ("{1: a, true: b}", {"1": "a", "true": "b"}),
    ],
)
def test_scalars_follow_yaml_1_2(written, value):
    assert parse(f"anything: {written}").anything == value


def test_a_number_keeps_its_text_where_text_is_wanted():
    config = parse(
        "kafka: {group_id: 1.10, sasl: {mechanism: plain, username: True, password: 007}}\n"
        "monitors: {a: {type: bloom, keys: [1e3, 0x10, 5]}, b: {type: top, field: 01, top: 010}}\n"
        "anything: 9.90"
    )
    assert (config.kafka.group_id, config.kafka.sasl.username) == ("1.10", "True")
    assert config.kafka.sasl.password.get_secret_value() == "007"
    assert config.monitors["a"].keys == ("1e3", "0x10", "5")
    assert (config.monitors["b"].field, str(config.monitors["b"].top)) == (("01",), "10")
    assert (config.anything, str(config.anything)) == (9.9, "9.90")


def test_an_empty_section_takes_its_defaults():
    config = parse("kafka:\nstreams:\n  shop:\n")
    assert (config.kafka, config.streams) == (KafkaSettings(), {"shop": Stream()})


def test_a_relative_path_starts_at_the_file():
    config = parse("monitors: {a: {type: bloom, keys_file: spam.txt}}")
    assert config.monitors["a"].keys_file == Path("etc/spam.txt")


def test_merged_keys_yield_to_written_ones():
    config = parse("monitors:\n a: &a {type: top, field: x, top: 3}\n b: {top: 4, <<: *a}")
    assert (config.monitors["b"].field, config.monitors["b"].top) == (("x",), 4)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("${SET}", "a: [b"),
        ("x${NUMBER}y", "x12y"),
        ("${NUMBER}", 12),
        ("${UNSET:-localhost:9092}", "localhost:9092"),
        ("${EMPTY:-5}", 5),
        ("${NULL}", "null"),
        ("$${SET}", "${SET}"),
        ("^a$|$key", "^a$|$key"),
        ("1  # ${UNSET}", 1),
    ],
)
def test_variables_fill_values_and_add_no_structure(monkeypatch, written, value):
    for name, text in {"SET": "a: [b", "NUMBER": "12", "EMPTY": "", "NULL": "null"}.items():
        monkeypatch.setenv(name, text)
    assert parse(f"anything: {written}").anything == value


BAD_FILES = {
    "# nothing\n": "a.yaml: the file is empty: `sketchd init` writes a starting configuration",
    "- a": "a.yaml:1: expected a mapping of key: value, but found a list",
    "kafak: {}": "a.yaml:1: kafak: unknown key: did you mean kafka?",
    "streams:\n  a:\n    colour: red": (
        "a.yaml:3: streams.a.colour: unknown key: choose from time"
    ),
    "streams:\n  a: {}\n  a: {}": "a.yaml:3: streams.a: also set on line 2: remove one of the two",
    "monitors:\n  a:\n    field: x": "a.yaml:2: monitors.a: add type, which is required",
    "monitors:\n  a:\n    type: top": "a.yaml:2: monitors.a: add field, which is required",
    "monitors:\n  a:\n    type: blom": (
        "a.yaml:3: monitors.a.type: unknown type: did you mean bloom?"
    ),
    "monitors:\n  a:\n    type: top\n    feild: x": (
        "a.yaml:4: monitors.a.feild: unknown key: did you mean field?"
    ),
    "monitors:\n  a:\n    type: top\n    field: x\n    top: 0": (
        "a.yaml:5: monitors.a.top: must be at least 1"
    ),
    "monitors: {a: {type: top, field: x, top: 1.5}}": (
        "a.yaml:1: monitors.a.top: expected a whole number, but found a decimal number"
    ),
    "monitors: {a: {type: top, field: x, error: 2}}": (
        "a.yaml:1: monitors.a.error: must be less than 1: for 2%, write 0.02"
    ),
    "monitors: {a: {type: top, field: {x: y}}}": (
        "a.yaml:1: monitors.a.field: expected text, but found a mapping"
    ),
    "monitors: {a: {type: top, field: []}}": "a.yaml:1: monitors.a.field: needs 1 or more entries",
    "monitors:\n  a:\n    type: top\n    field: x\n    windows:\n    - 5m\n    - 60": (
        "a.yaml:7: monitors.a.windows[1]: 60 is not a duration: write it with a unit, "
        "as in 30s, 5m or 1d"
    ),
    "monitors: {a: {type: bloom, keys: x}}": (
        "a.yaml:1: monitors.a.keys: expected a list, as in [a, b] or a mapping of key: value, "
        "but found text"
    ),
    "monitors: {a: {type: bloom, keys: [[x]]}}": (
        "a.yaml:1: monitors.a.keys[0]: expected text, but found a list"
    ),
    "kafka: {tls: {ca_file: ~no-such-user/ca.pem}}": (
        "a.yaml:1: kafka.tls.ca_file: the ~ names no home directory: write the path in full"
    ),
    "kafka:\n  start_from: earlist": (
        "a.yaml:2: kafka.start_from: unknown value: did you mean earliest?"
    ),
    "kafka:\n  tls:\n    cafile: x": (
        "a.yaml:3: kafka.tls.cafile: unknown key: did you mean ca_file?"
    ),
    "kafka:\n  bootstrap_servers: ${UNSET}": (
        "a.yaml:2: kafka.bootstrap_servers: the environment variable UNSET is not set: "
        "set it, or write ${UNSET:-default}"
    ),
    "anything: ${A:default}": (
        "a.yaml:1: anything: write ${NAME} or ${NAME:-default}, or $${ for a literal ${"
    ),
    "anything: [${A}]": (
        "a.yaml:1: inside [...] and {...}, brackets and ? are special: "
        "put the value in single quotes"
    ),
    "anything:\n  a:\n\tb: 1": "a.yaml:3: YAML does not allow a tab here: use spaces",
    "kafka:\n\tgrop_id: a": "a.yaml:2: kafka.grop_id: unknown key: did you mean group_id?",
    "kafka:\n\x07 group_id: a": (
        "a.yaml:2: column 1 holds the invisible character U+0007: remove it, or type a plain space"
    ),
    "```yaml\nanything: `a`\n```": (
        "a.yaml:2: a value starts with a character that is special in YAML: "
        "put the value in single quotes"
    ),
    "anything: “a”": "a.yaml:1: anything: these quotes are typographic: type plain ones",
    'anything: "\\d+"': "a.yaml:1: a backslash is special in double quotes: use single quotes",
    'anything: "\\ud800"': "a.yaml:1: anything: the value is not valid Unicode",
    'anything: "\\UFFFFFFFF"': "a.yaml:1: an escape is not a Unicode character",
    "anything: 'a\nkafka: {}": "a.yaml:1: a quote is never closed",
    "anything: [a\nkafka: {}": "a.yaml:1: a [ or { is never closed, or a comma is missing",
    "kafka:\n    tls: true\n  group_id: a": (
        "a.yaml:3: this line does not fit those above: check its indentation and quotes"
    ),
    "anything: 1\n---\nanything: 2": "a.yaml:3: a second document: remove the ---",
    "anything: &a [*a]": (
        "a.yaml:1: anything[0]: a value that starts with * needs an &anchor above it: "
        "or put the value in single quotes"
    ),
    "anything: !!python/name:os.system": (
        "a.yaml:1: anything: a value that starts with ! is a YAML tag: "
        "put the value in single quotes"
    ),
    "anything: " + "[" * 100_000: "a.yaml:1: nested more than 32 levels deep",
    '"\\e[2J": 1': (
        "a.yaml:1: \\x1b[2J: unknown key: choose from kafka, streams, monitors, anything"
    ),
    "# a\nanything: café".encode("cp1252"): (
        "a.yaml:2: the text is not UTF-8, and may be in a legacy code page: save the file as UTF-8"
    ),
}


@pytest.mark.parametrize("text", BAD_FILES, ids=lambda text: repr(text[:50]))
def test_a_bad_file_gets_exactly_its_message(text):
    assert message_for(text) == BAD_FILES[text]


PLAIN = "kafka:\n  group_id: a\n  tls:\n    ca_file: b\nanything: [1, 2]\n"


@pytest.mark.parametrize(
    "text",
    [
        f"```yaml\n{PLAIN}```\n",
        PLAIN.replace("  ", "\t"),
        PLAIN.replace("    ", "\t"),
        PLAIN.replace("  tls", "\ttls"),
        PLAIN.replace("  ", "\u00a0 "),
        PLAIN.replace(": ", ":\u00a0"),
        PLAIN.replace("tls", "\u200btls"),
    ],
    ids=repr,
)
def test_text_that_was_pasted_or_indented_with_tabs_means_the_same(text):
    assert parse(text) == parse(PLAIN)


def test_all_errors_come_at_once_in_the_order_of_their_lines():
    text = """\
monitors:
  a:
    type: bloom
    keys: [1]
    keys_file: x
    colour: red
  b: {type: top, field: x, top: many, top: 2}
kafka: {group_id: '${UNSET}'}
"""
    places = [line.split(": ")[:2] for line in message_for(text).splitlines()]
    assert places == [
        ["a.yaml:4", "monitors.a.keys"],
        ["a.yaml:5", "monitors.a.keys_file"],
        ["a.yaml:6", "monitors.a.colour"],
        ["a.yaml:7", "monitors.b.top"],
        ["a.yaml:7", "monitors.b.top"],
        ["a.yaml:8", "kafka.group_id"],
    ]


@pytest.mark.parametrize(
    "text",
    [
        *(f"kafka:\n sasl:\n  password: {mark}{SECRET}" for mark in "*!&@%|>\"'[{"),
        f"kafka:\n sasl:\n  pasword: {SECRET}",
        f"kafka:\n sasl:\n  password:{SECRET}",
        f"kafka:\n sasl:\n  password: a: {SECRET}",
        f"kafka:\n sasl:\n  password: ${{{SECRET}",
        f"kafka: {{sasl: {{password:{SECRET}}}}}",
        f"kafka: {{sasl: {{password: a,{SECRET}}}}}",
        f"kafka: {{sasl: {SECRET}}}",
        "kafka:\n start_from: ${SECRET}",
        "monitors: {a: {type: '${SECRET}'}}",
        "monitors: {a: {type: top, field: x, windows: ['${SECRET}']}}",
    ],
)
def test_no_message_holds_a_secret(monkeypatch, text):
    monkeypatch.setenv("SECRET", SECRET)
    assert not re.search("hunter|swordfish", message_for(text))


def test_the_real_configuration_suggests_keys_at_any_depth(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "streams: {shop: {fields: {path: {form: url}}}}\n"
        "monitors: {clicks: {type: count, where: {status: {gtt: 5}}}}\n"
    )
    with pytest.raises(ConfigError) as caught:
        load(tmp_path / "a.yaml")
    assert str(caught.value).replace(f"{tmp_path}/", "").splitlines() == [
        "a.yaml:1: streams.shop.fields.path.form: unknown key: did you mean from?",
        "a.yaml:2: monitors.clicks.where.status.gtt: unknown key: did you mean gt?",
    ]


def test_an_alias_bomb_is_refused_before_it_expands():
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 10)}]" for n in range(1, 10)]
    assert message_for("\n".join(["l0: &l0 x", *levels])) == (
        "a.yaml:6: aliases repeat more than 100,000 values: nest fewer of them"
    )


def test_an_oversized_file_is_refused_unread(tmp_path):
    assert "larger than 1024 KiB" in message_for(b"#" * (LARGEST + 1))
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(1 << 40)
    with pytest.raises(ConfigError, match="larger than 1024 KiB"):
        read(tmp_path / "huge.yaml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"no\.yaml: cannot read the file: no such file"):
        read(tmp_path / "no.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", " \t\r\n\t\r\n"])
def test_the_way_a_file_was_saved_changes_nothing(encoding, line_end):
    text = "streams:\n  café:\n    time: ts\n"
    assert parse(text.replace("\n", line_end).encode(encoding)) == parse(text)


PIECES = [
    *["kafka:", "sasl:", "monitors:", "type:", "top", "bloom", "keys:", "field:", "a:"],
    *["1", "1.10", "&a", "*a", "<<:", "${", "!", "-", "?", "---", "~"],
    *"[]{},'\"\\#|\n\t ",
    "\n  ",
    ": ",
]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_settings_or_located_problems(pieces):
    try:
        assert isinstance(parse(" ".join(pieces)), Example)
    except ConfigError as error:
        assert error.problems
        assert all(line.startswith("etc/a.yaml") for line in str(error).splitlines())
