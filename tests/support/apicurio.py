"""A real Apicurio Registry on loopback, which Maven fetches once into the user's cache."""

import fcntl
import hashlib
import os
import subprocess
import tarfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.kafka_broker import COPY_JARS, QUICK_JVM
from tests.support.processes import LOOPBACK, Server, free_port, require

POM = Path(__file__).with_name("apicurio.pom.xml")


def _runner():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sketchd"
    directory = cache / f"apicurio-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "apicurio.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            partial = directory.with_suffix(".partial")
            maven = [require("mvn", "maven"), "--batch-mode", "--quiet", "--file", POM]
            subprocess.run([*maven, COPY_JARS, f"-DoutputDirectory={partial}"], check=True)
            [download] = partial.glob("*.tar.gz")
            with tarfile.open(download) as archive:
                archive.extractall(partial, filter="data")
            download.unlink()
            partial.rename(directory)
    return next(directory.glob("*-runner.jar"))


@contextmanager
def apicurio(directory):
    """Yields the address of its Confluent-compatible API. It keeps its schemas in memory."""
    port, log = free_port(), directory / "apicurio.log"
    address = [f"-Dquarkus.http.host={LOOPBACK}", f"-Dquarkus.http.port={port}"]
    java = require("java", "default-jre-headless")
    server = Server([java, *QUICK_JVM, *address, "-jar", _runner()], log)
    try:
        server.wait_until(lambda: "Listening on" in log.read_text())
        yield f"http://{LOOPBACK}:{port}/apis/ccompat/v6"
    finally:
        server.end()
