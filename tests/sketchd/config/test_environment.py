from pathlib import Path

import pytest

from sketchd.config.loader import ConfigError, Purpose, parse
from tests.support.daemon import sketchd

MINIMAL = "streams: {shop: {}}\nmonitors: {events: {type: count}}\n"
CONNECTED = f"""{MINIMAL}
kafka:
  bootstrap_servers: ${{NO_KAFKA}}
  sasl:
    mechanism: PLAIN
    username: ${{NO_USER}}
    password: ${{NO_PASSWORD}}
http:
  listen: 0.0.0.0:${{NO_PORT}}
  token: ${{NO_TOKEN}}
checkpoint:
  directory: ${{NO_DIRECTORY}}/shop
"""
REGISTERED = MINIMAL.replace("{}", "{format: avro, schema_registry: '${NO_REGISTRY}'}")


def config(text, purpose=Purpose.RUN, directory=Path("/nowhere")):
    return parse(text.encode(), directory / "sketchd.yaml", purpose)


@pytest.mark.parametrize("command", ["check", "dashboard", "replay", "audit"])
def test_a_command_that_never_connects_names_unset_variables_and_goes_on(command, tmp_path):
    (tmp_path / "a.yaml").write_text(CONNECTED)
    (tmp_path / "a.jsonl").write_text("{}\n")
    files = ["a.jsonl"] if command in ("replay", "audit") else []
    done = sketchd(command, "a.yaml", *files, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "NO_KAFKA" in done.stderr and "events" in done.stdout


def test_a_registrys_address_is_not_needed_to_describe_a_configuration():
    assert config(REGISTERED, Purpose.DESCRIBE).streams["shop"].format == "avro"


@pytest.mark.parametrize(
    ("text", "purpose", "name"),
    [
        (CONNECTED, Purpose.RUN, "NO_KAFKA"),
        (REGISTERED, Purpose.READ_FILES, "NO_REGISTRY"),
        (MINIMAL.replace("count", "count, where: {a: '${NO_A}'}"), Purpose.DESCRIBE, "NO_A"),
        (CONNECTED.replace("PLAIN", "${NO_MECHANISM}"), Purpose.DESCRIBE, "NO_MECHANISM"),
        (
            "kafka: {group_id: &a '${NO_A}'}\n" + MINIMAL.replace("count", "count, where: {a: *a}"),
            Purpose.READ_FILES,
            "NO_A",
        ),
    ],
    ids=["run", "registry", "where", "mechanism", "alias"],
)
def test_a_variable_that_matters_must_be_set(text, purpose, name):
    with pytest.raises(ConfigError, match=f"variable {name} is not set"):
        config(text, purpose)


def test_a_mistake_beside_an_unset_variable_is_still_found():
    with pytest.raises(ConfigError, match="did you mean username"):
        config(CONNECTED.replace("username", "usrname"), Purpose.DESCRIBE)


@pytest.fixture
def in_the_image(monkeypatch):
    monkeypatch.setenv("SKETCHD_LISTEN", "0.0.0.0:9753")
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/sketchd:/var/lib/second")


@pytest.mark.parametrize("more", ["", "http:\ncheckpoint:", "checkpoint: {interval: 5s}"])
def test_the_environment_gives_the_default_address_and_directory(in_the_image, more):
    found = config(MINIMAL + more)
    assert found.http.listen == "0.0.0.0:9753"
    assert found.checkpoint.directory == Path("/var/lib/sketchd")


def test_what_the_file_says_comes_before_the_environment(in_the_image):
    found = config(MINIMAL + "http: {listen: ':1'}\ncheckpoint: {directory: /mine}")
    assert (found.http.listen, found.checkpoint.directory) == (":1", Path("/mine"))
    assert config(MINIMAL + "checkpoint: {topic: state}").checkpoint.topic == "state"


def test_state_that_lies_beside_the_configuration_stays_in_use(in_the_image, tmp_path):
    (tmp_path / "state").mkdir()
    assert config(MINIMAL, directory=tmp_path).checkpoint.directory == tmp_path / "state"


def test_a_bad_address_in_the_environment_is_blamed_on_its_variable(monkeypatch):
    monkeypatch.setenv("SKETCHD_LISTEN", "9753")
    with pytest.raises(ConfigError, match="SKETCHD_LISTEN: write it as host:port"):
        config(MINIMAL)
