"""``sketchd run`` as a process, and what it serves.

with Daemon(tmp_path, kafka, "streams: ...\\nmonitors: ...") as daemon:
    metrics = daemon.wait_for_records(1000)
    metrics.value("sketchd_events_total", monitor="clicks")
"""

import http.client
import json
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from textwrap import dedent

from prometheus_client.parser import text_string_to_metric_families

from streamsketch import Estimate
from tests.support.processes import LOOPBACK, Server, free_port

SKETCHD = [sys.executable, "-m", "sketchd"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def sketchd(*arguments, **options):
    """Run a command to its end."""
    command = [*SKETCHD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


class Metrics:
    def __init__(self, text):
        self.text = text
        families = text_string_to_metric_families(text)
        self.samples = [sample for family in families for sample in family.samples]

    def select(self, name, **labels):
        return [
            sample
            for sample in self.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def value(self, name, **labels):
        """The one matching series' value, or None if there is none."""
        found = self.select(name, **labels)
        assert len(found) <= 1, found
        return found[0].value if found else None

    def total(self, name, **labels):
        return sum(sample.value for sample in self.select(name, **labels))

    def by(self, label, name, **labels):
        return {sample.labels[label]: sample.value for sample in self.select(name, **labels)}

    def estimate(self, name, **labels):
        return Estimate(*(self.value(name + end, **labels) for end in ("", "_lower", "_upper")))

    def of(self, monitor, *names):
        """A monitor's series of some families, keyed so that two monitors can be compared."""
        return {
            (sample.name, *sorted(sample.labels.items() - {("monitor", monitor)})): sample.value
            for sample in self.samples
            if sample.labels.get("monitor") == monitor and sample.name.startswith(names)
        }

    def counters(self):
        return {
            (sample.name, *sorted(sample.labels.items())): sample.value
            for sample in self.samples
            if sample.name.startswith("sketchd_") and sample.name.endswith("_total")
        }


class Daemon:
    """The YAML gives `streams` and `monitors`; `kafka`, `http` and `checkpoint` are added."""

    def __init__(
        self, directory, kafka, yaml, kafka_keys=None, checkpoint=None, prefix=(), arguments=()
    ):
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.config = directory / "sketchd.yaml"
        self.log = directory / "sketchd.log"
        self.address = f"{LOOPBACK}:{free_port()}"
        self.url = f"http://{self.address}"
        servers = kafka if isinstance(kafka, str) else kafka.bootstrap_servers
        self.sections = {
            "kafka": {"bootstrap_servers": servers, "start_from": "earliest", **(kafka_keys or {})},
            "http": {"listen": self.address},
            "checkpoint": {"interval": "1s", **(checkpoint or {})},
        }
        self.command = [*prefix, *SKETCHD, "run", str(self.config), *arguments]
        self.process = None
        self.write(yaml)

    def text(self, yaml):
        head = "".join(f"{name}: {json.dumps(keys)}\n" for name, keys in self.sections.items())
        return head + dedent(yaml)

    def write(self, yaml):
        draft = self.config.with_suffix(".draft")
        draft.write_text(self.text(yaml))
        draft.replace(self.config)

    def reload(self, yaml):
        """Edit the configuration, send SIGHUP, and wait until the edit is taken or refused."""

        def answers():
            return len(self.events("reloaded")) + len(self.events("the edit was refused"))

        before = answers()
        self.write(yaml)
        self.process.send_signal(signal.SIGHUP)
        self.wait_until(lambda: answers() > before)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, kind, *_):
        self.kill()
        if kind is not None:
            print(self.log.read_text()[-6000:])
        else:
            assert not [event for event in self.events("") if "exception" in event]

    def start(self, wait=True):
        self.process = Server(self.command, self.log)
        if wait:
            self.wait_until(lambda: self.get("/healthz")[0] == 200)
        return self

    def kill(self, number=signal.SIGKILL):
        """End the process if there is one, and return its exit code."""
        process, self.process = self.process, None
        return process and process.end(number)

    def stop(self):
        assert self.kill(signal.SIGTERM) == 0, self.log.read_text()[-4000:]

    def get(self, path, timeout=30):
        """The status and the body. The status is None if nothing answers."""
        try:
            with _DIRECT.open(self.url + path, timeout=timeout) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except (OSError, http.client.HTTPException):
            return None, ""

    def ready(self):
        return self.get("/readyz")[0] == 200

    def metrics(self):
        """Empty if nothing answers."""
        status, body = self.get("/metrics")
        assert status in (200, None), body
        return Metrics(body)

    def events(self, beginning):
        """The log's JSON lines whose event begins so."""
        lines = self.log.read_text().split("\n")[:-1]
        events = [json.loads(line) for line in lines if line.startswith("{")]
        return [event for event in events if event["event"].startswith(beginning)]

    def wait_until(self, condition, timeout=120):
        return self.process.wait_until(condition, timeout)

    def wait_for(self, condition, timeout=120):
        """The first metrics for which the condition holds."""
        return self.wait_until(lambda: condition(found := self.metrics()) and found, timeout)

    def wait_for_records(self, count, timeout=120):
        """The metrics once the streams have had this many records and every monitor is ready."""

        def done(metrics):
            ready = metrics.by("monitor", "sketchd_monitor_ready").values()
            return ready and all(ready) and metrics.total("sketchd_records_total") >= count

        metrics = self.wait_for(done, timeout)
        assert metrics.total("sketchd_records_total") == count
        return metrics
