"""What every server that a test starts needs: a port, a bounded life, and patience."""

import random
import shutil
import signal
import socket
import subprocess
import time

import pytest

LOOPBACK = "127.0.0.1"
_reservations = []


def require(program, package):
    """The path of a program; skips the test if it is not installed."""
    return shutil.which(program) or pytest.skip(f"needs {program}: apt-get install {package}")


def free_port():
    """A port that stays ours while its server restarts.

    It lies below the range given to outgoing connections, and its UDP twin is held as a lock
    against other test processes.
    """
    while True:
        port = random.SystemRandom().randrange(10_000, 30_000)
        lock = socket.socket(type=socket.SOCK_DGRAM)
        try:
            lock.bind((LOOPBACK, port))
            with socket.socket() as probe:
                probe.bind((LOOPBACK, port))
        except OSError:
            lock.close()
        else:
            _reservations.append(lock)
            return port


def wait_until(condition, timeout=60, what=None):
    """Poll until ``condition()`` is truthy, and return its value."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what or condition}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return value


class Server:
    """A process that logs to a file and does not outlive this one, even after ``kill -9``."""

    def __init__(self, command, log):
        self.log = log
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        self.pid = self._process.pid
        # The read returns when our end of the pipe closes, however we end.
        self._guard = subprocess.Popen(
            ["sh", "-c", f"read _; kill -9 {self.pid}"],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    def wait_until(self, condition, timeout=180):
        """Wait for a condition, but fail at once, with the log, if the process ends."""

        def holds():
            assert self._process.poll() is None, f"ended:\n{self.log.read_text()[-4000:]}"
            return condition()

        return wait_until(holds, timeout, f"the server that logs to {self.log}")

    def send_signal(self, number):
        self._process.send_signal(number)

    def end(self, number=signal.SIGKILL):
        self.send_signal(number)
        self._process.wait(120)
        self._guard.kill()
        self._guard.communicate()
        return self._process.returncode
