"""deploy/ against its formats' own checkers, and its ports, paths and commands against sketchd."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import typer
import yaml

from sketchd.cli import app
from sketchd.config.loader import load, parse
from sketchd.dashboard.time_range import SETTING_UP
from sketchd.errors import UsageError
from sketchd.serve.server import HttpServer
from sketchd.serve.settings import HttpSettings, split_address
from tests.support.deployment import (
    DEPLOY,
    DOCKERFILE,
    ROOT,
    document,
    image_environment,
    instruction,
    mounted,
)
from tests.support.processes import require
from tests.support.prometheus import promtool
from tests.support.serving import Served

ROUTES = {
    each.canonical
    for each in HttpServer(HttpSettings(), Served(None)).application.router.resources()
}
SERVICES = document("compose/compose.yaml")["services"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
UNIT = (DEPLOY / "systemd" / "sketchd.service").read_text()


def parameters(arguments):
    """What sketchd makes of a command line. Raises if it would refuse it."""
    command = typer.main.get_command(app).commands[arguments[0]]
    return command.make_context(arguments[0], [*arguments[1:]]).params


def accepts(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout


def test_the_image_is_built_from_real_files_and_extras_and_does_not_run_as_root():
    copied = [
        name for line in re.findall(r"(?m)^COPY (\w.+) ", DOCKERFILE) for name in line.split()
    ]
    allowed = re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text())
    assert sorted(copied) == sorted(allowed)
    assert all((ROOT / name).exists() for name in copied)
    extras = re.search(r"'\.\[(.+)\]'", DOCKERFILE)[1].split(",")
    assert {*extras} <= PROJECT["optional-dependencies"].keys()
    assert instruction("ENTRYPOINT") == [*PROJECT["scripts"]]
    assert "config" in parameters(instruction("CMD"))
    assert f"--uid {instruction('USER').partition(':')[0]} " in DOCKERFILE
    assert int(instruction("EXPOSE")) == split_address(HttpSettings().listen)[1]


def test_the_compose_file_fits_the_compose_specification():
    file = DEPLOY / "compose" / "compose.yaml"
    accepts(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", file)


def test_the_compose_services_find_each_other_and_their_files(monkeypatch):
    daemon, grafana = SERVICES["sketchd"], SERVICES["grafana"]
    for name, value in (image_environment() | daemon["environment"]).items():
        monkeypatch.setenv(name, value)
    config = load(mounted(daemon, parameters(daemon["command"])["config"]))
    broker = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].partition("://")[2]
    assert config.kafka.bootstrap_servers == (broker,)
    assert parameters(SERVICES["traffic"]["command"])["send_to"] == broker
    assert f"state:{config.checkpoint.directory}" in daemon["volumes"]
    assert (
        DEPLOY / "compose" / daemon["build"]["context"] / daemon["build"]["dockerfile"]
    ).exists()

    host, port = split_address(config.http.listen)
    assert (host, daemon["ports"]) == ("0.0.0.0", [f"127.0.0.1:{port}:{port}"])
    scraping = mounted(SERVICES["prometheus"], "/etc/prometheus/prometheus.yml")
    assert "1 rule files found" in promtool("check", "config", scraping)
    prometheus = document(scraping)
    assert prometheus["scrape_configs"][0]["static_configs"] == [{"targets": [f"sketchd:{port}"]}]
    (reading,) = prometheus["remote_read"]
    assert reading["url"].removeprefix(f"http://sketchd:{port}") in ROUTES
    assert yaml.safe_load(SETTING_UP.split("```")[1].removeprefix("yaml")) == {
        "remote_read": [reading]
    }

    provisioning = Path("/etc/grafana/provisioning")
    (source,) = document(mounted(grafana, provisioning / "datasources/sketchd.yaml"))["datasources"]
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].split(':')[2]}"
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]
    (provider,) = document(mounted(grafana, provisioning / "dashboards/sketchd.yaml"))["providers"]
    home = mounted(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert [*mounted(grafana, provider["options"]["path"]).glob("*.json")] == [home]


def test_the_kubernetes_manifests_are_valid_and_fit_the_program():
    kustomization = document("kubernetes/kustomization.yaml")
    manifests = [document(f"kubernetes/{name}") for name in kustomization["resources"]]
    config_map, deployment, service, monitor = manifests
    for manifest in (config_map, deployment, service):
        kubernetes_validate.validate(
            manifest, kubernetes_validate.utils.latest_version(), strict=True
        )
    assert kustomization["images"][0]["newTag"] == PROJECT["version"]

    template = deployment["spec"]["template"]
    (container,) = template["spec"]["containers"]
    path = Path(parameters(container["args"])["config"])
    assert container["volumeMounts"][0]["mountPath"] == str(path.parent)
    assert template["spec"]["volumes"][0]["configMap"]["name"] == config_map["metadata"]["name"]
    config = parse(config_map["data"][path.name].encode(), path)
    assert config.checkpoint.topic and config.checkpoint.shards >= deployment["spec"]["replicas"]

    (port,), (exposed,) = container["ports"], service["spec"]["ports"]
    (endpoint,) = monitor["spec"]["endpoints"]
    assert split_address(config.http.listen) == (None, port["containerPort"])
    assert (exposed["targetPort"], endpoint["port"]) == (port["name"], exposed["name"])
    probes = [container[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")]
    assert {each["port"] for each in probes} == {port["name"]}
    assert {each["path"] for each in (*probes, endpoint)} <= ROUTES
    (dropped,) = (each["regex"] for each in endpoint["relabelings"] if "regex" in each)
    assert re.fullmatch(dropped, "pod") and not re.fullmatch(dropped, "namespace")
    assert endpoint["honorLabels"]
    assert service["spec"]["selector"] == template["metadata"]["labels"]
    assert monitor["spec"]["selector"]["matchLabels"] == service["metadata"]["labels"]
    assert str(template["spec"]["securityContext"]["runAsUser"]) in instruction("USER")


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    analyze, unit = require("systemd-analyze", "systemd"), tmp_path / "sketchd.service"
    unit.write_text(UNIT.replace("/opt/sketchd", sys.prefix))  # it checks that the program is there
    accepts(analyze, "verify", unit)
    accepts(analyze, "security", "--offline=true", "--threshold=20", unit)
    _, *arguments = re.search(r"(?m)^ExecStart=(.+)", UNIT)[1].split()
    assert "config" in parameters(arguments)
    assert f"RestartPreventExitStatus={UsageError.exit_code}\n" in UNIT


def test_wheels_are_tried_with_a_real_command():
    file = DEPLOY / "cibuildwheel.toml"
    command = tomllib.loads(file.read_text())["tool"]["cibuildwheel"]["test-command"]
    _, *arguments = (word.format(project=ROOT) for word in shlex.split(command))
    assert load(Path(parameters(arguments)["config"])).monitors


def test_the_manual_lists_every_route():
    listed = re.findall(r"(?m)^\| `(/.*?)`", (ROOT / "docs" / "deploy.md").read_text())
    assert {route.replace("NAME", "{name}") for route in listed} == ROUTES
