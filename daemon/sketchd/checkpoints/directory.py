"""Checkpoints as numbered files, of which the newest two are kept."""

import fcntl
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import structlog

from sketchd.checkpoints.format import Checkpoint, DamagedCheckpoint, ForeignCheckpoint
from sketchd.errors import SketchdError
from sketchd.monitors.shard import Installed, Shard

log = structlog.get_logger()

_NAME = re.compile(r"checkpoint-([0-9]+)\.bin")
_KEPT = 2


class Directory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None

    def lock(self) -> None:
        """Uncounted the directory until ``unlock``, or until the process dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            raise SketchdError(
                f"cannot keep checkpoints in {self.path}: {error.strerror}. "
                "Set checkpoint.directory to a directory that sketchd may write to."
            ) from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            raise SketchdError(
                f"another sketchd is using {self.path}. "
                "Stop it, or give this one its own checkpoint.directory."
            ) from error
        self._lock = descriptor

    def unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def load(self, installed: Mapping[str, Installed]) -> tuple[Shard, int] | None:
        """The newest whole checkpoint and its time, or None if there has never been one.

        The lock's holder then sets damaged ones aside, so that they do not count as a generation.
        """
        damaged: list[tuple[Path, str]] = []
        for _, file in self._generations():
            try:
                checkpoint = Checkpoint(file.read_bytes())
                shard = checkpoint.restore(installed)
            except DamagedCheckpoint as error:
                damaged.append((file, str(error)))
            except ForeignCheckpoint as error:
                raise SketchdError(
                    f"{file} was written by a newer sketchd: {error}. Nothing was changed. "
                    f"Upgrade sketchd, or move {self.path} away to count afresh from Kafka."
                ) from error
            except OSError as error:
                raise SketchdError(
                    f"cannot read {file}: {error.strerror}. Nothing was changed. "
                    "Make it readable, or move it away to use the checkpoint before it."
                ) from error
            else:
                for bad, why in damaged:
                    log.warning(
                        "a checkpoint is damaged", file=str(bad), cause=why, using=str(file)
                    )
                    if self._lock is not None:
                        bad.replace(bad.with_suffix(".damaged"))
                return shard, checkpoint.header.written
        if damaged:
            files = "".join(f"\n  {file}: {why}" for file, why in damaged)
            raise SketchdError(
                f"every checkpoint is damaged:{files}\nNothing was changed. Restore one from a "
                f"backup, or move {self.path} away to count afresh from Kafka."
            )
        return None

    def save(self, pieces: Iterable[bytes]) -> None:
        """Write a new generation, whole and synced or not at all. Raises OSError."""
        generations = self._generations()
        number = generations[0][0] + 1 if generations else 1
        partial = self.path / "checkpoint.partial"
        try:
            with partial.open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path / f"checkpoint-{number:010}.bin")
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        for _, old in generations[_KEPT - 1 :]:
            old.unlink()

    def _generations(self) -> list[tuple[int, Path]]:
        """Newest first."""
        files = self.path.glob("checkpoint-*.bin")
        named = [(_NAME.fullmatch(file.name), file) for file in files]
        return sorted(((int(match[1]), file) for match, file in named if match), reverse=True)
