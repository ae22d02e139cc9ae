"""One Apache Kafka process, from jars that Maven resolves once into the user's cache."""

import base64
import fcntl
import hashlib
import os
import re
import signal
import subprocess
import uuid
from pathlib import Path

from tests.support.processes import LOOPBACK, Server, free_port, require

POM = Path(__file__).with_name("kafka.pom.xml")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
QUICK_JVM = (
    "-Xms128m",
    "-Xmx384m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-XX:+IgnoreUnrecognizedVMOptions",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
)
"""Starts soon and stays small, at the price of peak speed."""
NORMAL_JVM = ("-Xms1g", "-Xmx1g", "-XX:+UseG1GC")
"""Kafka's own defaults, for benchmarks."""
NEWEST = re.search(r"<kafka.version>(.*)<", POM.read_text())[1]
PLUGINS = Path(__file__).with_name("kafka_plugins")
_STARTED = re.compile(r"Kafka Server started|KafkaServer id=\d+\] started")
_QUIET = ("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",)


def jars(version=NEWEST):
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sketchd"
    directory = cache / f"kafka-{version}-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            partial = directory.with_suffix(".partial")
            maven = [require("mvn", "maven"), "--batch-mode", "--quiet", "--file", POM]
            options = [f"-DoutputDirectory={partial}", f"-Dkafka.version={version}"]
            subprocess.run([*maven, COPY_JARS, *options], check=True)
            partial.rename(directory)
    return directory


def java(main, *arguments, version=NEWEST, jvm=QUICK_JVM, plugins=None):
    """The command that runs one of Kafka's classes."""
    path = os.pathsep.join([f"{jars(version)}/*", *([str(plugins)] if plugins else [])])
    return [require("java", "default-jre-headless"), *jvm, *_QUIET, "-cp", path, main, *arguments]


def compile_plugins(directory):
    """Returns the directory, which then holds the classes that make a broker like a hosted one."""
    javac = [require("javac", "default-jdk-headless"), "-proc:none", "-cp", f"{jars()}/*"]
    subprocess.run([*javac, "-d", directory, *PLUGINS.glob("*.java")], check=True)
    return directory


def zookeeper(directory, port, version):
    jvm = (*QUICK_JVM, "-Dzookeeper.admin.enableServer=false", "-Dzookeeper.forceSync=no")
    settings = {"dataDir": directory, "clientPort": port, "clientPortAddress": LOOPBACK}
    directory.mkdir(parents=True, exist_ok=True)
    _write_properties(directory / "zoo.cfg", settings | {"tickTime": 500})
    main = "org.apache.zookeeper.server.ZooKeeperServerMain"
    return Server(java(main, directory / "zoo.cfg", version=version, jvm=jvm), directory / "log")


def uses_zookeeper(version):
    return version < "3"


def new_id():
    return base64.urlsafe_b64encode(b"\x01" + uuid.uuid4().bytes[1:]).decode().rstrip("=")


def _write_properties(path, properties):
    path.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))


class Broker:
    """``listeners`` maps each listener's name to its security protocol.

    Under ZooKeeper, ``controller_port`` is ZooKeeper's.
    """

    def __init__(
        self,
        directory,
        node_id,
        cluster_id,
        controller_port,
        listeners,
        properties,
        jvm,
        version=NEWEST,
        plugins=None,
    ):
        self.node_id = node_id
        self.data = directory / "data"
        self.addresses = {name: f"{LOOPBACK}:{free_port()}" for name in listeners}
        self._log = directory / "broker.log"
        self._server = None
        self._starts = 0
        self.data.mkdir(parents=True)
        advertised = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        controller = f"{LOOPBACK}:{controller_port}"
        protocols = {**listeners, "CONTROLLER": "PLAINTEXT"}
        settings = {
            "listeners": advertised,
            "advertised.listeners": advertised,
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "log.dirs": self.data,
        }
        if uses_zookeeper(version):
            settings |= {"broker.id": node_id, "zookeeper.connect": controller}
            # A killed broker cannot register again until its session has run out.
            settings |= {"zookeeper.session.timeout.ms": 3000}
            settings |= {"zookeeper.connection.timeout.ms": 60_000}
        else:
            # All that `kafka-storage format` would write, without waiting for a second JVM.
            identity = {"cluster.id": cluster_id, "node.id": node_id, "directory.id": new_id()}
            _write_properties(self.data / "meta.properties", {"version": 1, **identity})
            settings |= {
                "node.id": node_id,
                "process.roles": "broker,controller" if node_id == 1 else "broker",
                "controller.quorum.voters": f"1@{controller}",
                "controller.listener.names": "CONTROLLER",
                "listeners": advertised + (f",CONTROLLER://{controller}" if node_id == 1 else ""),
            }
        file = directory / "server.properties"
        _write_properties(file, settings | properties)
        jvm = (
            *jvm,
            "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
            "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaServer=info",
            "-Dorg.slf4j.simpleLogger.showDateTime=true",
        )
        self._command = java("kafka.Kafka", file, version=version, jvm=jvm, plugins=plugins)

    def launch(self):
        if self._server is None:
            self._starts = self._times_started()
            self._server = Server(self._command, self._log)

    def start(self):
        """Start or restart on the same ports and data, and wait until it serves."""
        self.launch()
        self._server.wait_until(lambda: self._times_started() > self._starts)

    def _times_started(self):
        return len(_STARTED.findall(self._log.read_text())) if self._log.exists() else 0

    def stop(self):
        """Shut down cleanly, handing leadership over."""
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def freeze(self):
        """Keep the connections open but answer nothing, as a long pause or a dead link does."""
        self._server.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._server.send_signal(signal.SIGCONT)

    def _end(self, number):
        if self._server is not None:
            self._server.end(number)
            self._server = None
