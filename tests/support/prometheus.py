"""A real Prometheus on loopback, and promtool."""

import json
import subprocess
import urllib.parse
import urllib.request

import yaml

from tests.support.processes import LOOPBACK, Server, free_port, require


def promtool(*arguments, stdin=None):
    """Run promtool and return what it printed; fails the test if it objects."""
    command = [require("promtool", "prometheus"), *arguments]
    done = subprocess.run(command, input=stdin, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def check_metrics(exposition):
    """The linter objects to a name with the word histogram in it. It must find nothing else."""
    command = [require("promtool", "prometheus"), "check", "metrics"]
    done = subprocess.run(
        command, input=exposition, capture_output=True, encoding="utf-8", check=False
    )
    remark = "sketchd_histogram metric name should not include type 'histogram'\n"
    expected = (3, remark) if "# TYPE sketchd_histogram " in exposition else (0, "")
    assert (done.returncode, done.stdout + done.stderr) == expected


class Prometheus:
    """Scrapes ``targets`` (each host:port) as job ``sketchd``. ``job`` adds to its settings.

    ``more`` adds to, or replaces, the sections of the configuration.
    """

    def __init__(self, directory, targets, interval="1s", rule_files=(), job=None, more=None):
        directory.mkdir(parents=True, exist_ok=True)
        configuration = directory / "prometheus.yml"
        scrape = {"job_name": "sketchd", "static_configs": [{"targets": list(targets)}]}
        settings = {
            "global": {"scrape_interval": interval, "evaluation_interval": interval},
            "rule_files": [str(path) for path in rule_files],
            "scrape_configs": [scrape | (job or {})],
        }
        configuration.write_text(yaml.safe_dump(settings | (more or {})))
        address = f"{LOOPBACK}:{free_port()}"
        self.url = f"http://{address}"
        self._log = directory / "prometheus.log"
        self._command = [
            require("prometheus", "prometheus"),
            f"--config.file={configuration}",
            f"--storage.tsdb.path={directory / 'data'}",
            f"--web.listen-address={address}",
        ]

    def __enter__(self):
        self._server = Server(self._command, self._log)
        try:
            self._server.wait_until(self._is_ready)
        except BaseException:
            self._server.end()
            raise
        return self

    def __exit__(self, *_):
        self._server.end()

    def api(self, endpoint, **parameters):
        """The ``data`` of ``/api/v1/ENDPOINT``."""
        answer = self._get(f"api/v1/{endpoint}?{urllib.parse.urlencode(parameters)}")
        return json.loads(answer)["data"]

    def query(self, expression):
        """An instant vector, as (labels, value) pairs."""
        found = self.api("query", query=expression)["result"]
        return [(series["metric"], float(series["value"][1])) for series in found]

    def value(self, expression):
        """The value of the only series, or None if there is none yet."""
        found = self.query(expression)
        assert len(found) <= 1, found
        return found[0][1] if found else None

    def _get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{self.url}/{path}", timeout=30) as response:
            return response.read()

    def _is_ready(self):
        try:
            return self._get("-/ready")
        except OSError:
            return False
