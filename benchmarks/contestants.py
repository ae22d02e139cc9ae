"""Building and timing each contestant of the race."""

import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from benchmarks import daemon
from benchmarks.answers import Answer
from benchmarks.broker import CACHE, Topic, digest, key_list
from benchmarks.figures import Run, Stopwatch, progress
from benchmarks.peers.job import WINDOWS
from tests.support.daemon import Metrics
from tests.support.kafka import Kafka
from tests.support.kafka_broker import COPY_JARS

Command = Sequence[str | Path]

ROOT = Path(__file__).parents[1]
WARM_UP = 100_000
"""Events that a peer reads before it is timed. CPython needs few."""
_PEERS = Path(__file__).with_name("peers")
_JVM = ("-XX:+UseParallelGC", "-Xms1g", "-Xmx1g", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error")
"""Chosen for CPU, not memory: the throughput collector, in a heap that it seldom has to visit."""


def run_sketchd(
    kafka: Kafka, topic: Topic, build: daemon.Build = daemon.OURS
) -> tuple[Run, Answer]:
    settings = daemon.configuration(topic.name, daemon.four_monitors())
    run, metrics = daemon.drain(kafka, topic, settings, build)
    return run, answer_of(metrics)


def answer_of(metrics: Metrics) -> Answer:
    windows = {
        window: {
            "users": metrics.total("sketchd_distinct", window=window),
            "clicks": metrics.total("sketchd_window_events", window=window),
            "top": metrics.by("item", "sketchd_top", window=window),
        }
        for window in WINDOWS
    }
    spam = metrics.total("sketchd_bloom_checks_total", result="hit")
    return {"events": metrics.total("sketchd_records_total"), "spam": spam, "windows": windows}


class PeerProcess:
    """The other side of peers/job.py. Entering waits until the peer has warmed up."""

    def __init__(
        self, command: Command, kafka: Kafka, keys: Path, topic: Topic, warm_up: int
    ) -> None:
        arguments = (kafka.bootstrap_servers, keys, *topic, min(warm_up, topic.events))
        self._command = [*command, *map(str, arguments)]

    def __enter__(self) -> Self:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(self._command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True)
        try:
            assert self._line() == "ready\n", f"{self._command} did not start"
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self.process:
            self.process.kill()

    def start(self) -> None:
        print(file=self.process.stdin, flush=True)

    def answer(self) -> Answer:
        return json.loads(self._line())

    def _line(self) -> str:
        assert self.process.stdout
        return self.process.stdout.readline()


def run_peer(
    command: Command, kafka: Kafka, topic: Topic, warm_up: int = WARM_UP
) -> tuple[Run, Answer]:
    with PeerProcess(command, kafka, key_list(), topic, warm_up) as peer:
        stopwatch = Stopwatch(peer.process.pid)
        peer.start()
        answer = peer.answer()
        return stopwatch.read(topic.events), answer


def python_peer(module: str, python: str | Path = sys.executable) -> Command:
    return [python, "-m", f"benchmarks.peers.{module}"]


def quix_peer() -> Command:
    """Quix Streams pins older versions of sketchd's dependencies, so it is installed apart."""
    requirements = _PEERS / "quix-requirements.txt"

    def install(home: Path) -> None:
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", "-r", requirements], check=True)

    return python_peer("quix", _built("quix", [requirements], install) / "bin/python")


def java_peer(main_class: str) -> Command:
    pom, sources = _PEERS / "java/pom.xml", sorted(_PEERS.glob("java/*.java"))

    def compile_in(home: Path) -> None:
        maven = ["mvn", "--batch-mode", "--quiet", "--file", str(pom), COPY_JARS]
        subprocess.run([*maven, f"-DoutputDirectory={home}"], check=True, stdout=sys.stderr)
        subprocess.run(["javac", "-cp", f"{home}/*", "-d", home, *sources], check=True)

    home = _built("java", [pom, *sources], compile_in)
    return ["java", *_JVM, "-cp", f"{home}:{home}/*", main_class]


def _built(name: str, sources: Sequence[Path], build: Callable[[Path], None]) -> Path:
    home = CACHE / f"{name}-{digest(*sources)}"
    if not (home / "built").exists():
        progress(f"building {name}")
        build(home)
        (home / "built").touch()
    return home
