"""Checkpoints as numbered files, of which the newest two are kept.

checkpoint-N.bin    a checkpoint
segments/HEX        panes that either checkpoint refers to
unused-HEX/         the last checkpoint of a configuration that the next shared nothing with
"""

import fcntl
import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import structlog

from sketchd.checkpoints.format import Checkpoint, DamagedCheckpoint, ForeignCheckpoint, restorable
from sketchd.checkpoints.segments import Segments
from sketchd.errors import SketchdError
from sketchd.monitors.shard import Installed, Shard

log = structlog.get_logger()

_NAME = re.compile(r"checkpoint-([0-9]+)\.bin")
_KEPT = 2


class Directory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None
        self._next = Segments()
        self._used: dict[Path, set[int]] = {}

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
        It also keeps a copy of one that has nothing for these monitors, and takes up such a copy.
        """
        found = self._newest(installed)
        if found and self._lock is not None and installed and not restorable(found[0], installed):
            unused = sorted(self.path.glob("unused-*"), key=lambda path: -path.stat().st_mtime)
            self._keep_unused(found[0])
            for path in unused:
                with suppress(SketchdError):
                    earlier = Directory(path)._newest(installed)
                    if earlier and restorable(earlier[0], installed):
                        log.info(
                            "going on from a checkpoint that was kept unused", directory=str(path)
                        )
                        return earlier
        return found

    def _keep_unused(self, shard: Shard) -> None:
        in_use = sorted(each.fingerprint for each in shard.set_aside if each.until is None)
        target = self.path / f"unused-{hashlib.sha256(''.join(in_use).encode()).hexdigest()[:12]}"
        file = self._generations()[0][1]
        try:
            (target / "segments").mkdir(parents=True, exist_ok=True)
            for source in (*map(self._segment, self._used[file]), file):
                _link(source, target / source.relative_to(self.path))
            for folder in (target / "segments", target, self.path):
                _sync(folder)
            kept = Directory(target)
            for _, old in kept._generations():
                if old.name != file.name:
                    old.unlink()
            kept._drop_segments()
        except OSError as error:
            raise SketchdError(
                f"no monitor can use the checkpoints in {self.path}, and they cannot be kept in "
                f"{target}: {error.strerror}. Give this configuration its own checkpoint.directory."
            ) from error
        log.warning(
            "no monitor can use the checkpoint, which may be another configuration's. It is kept, "
            "and will be used if that one runs here again; delete it if it never will",
            directory=str(target),
        )

    def _newest(self, installed: Mapping[str, Installed]) -> tuple[Shard, int] | None:
        damaged: list[tuple[Path, str]] = []
        for _, file in self._generations():
            try:
                checkpoint = self._read(file)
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

    def _read(self, file: Path) -> Checkpoint:
        checkpoint = Checkpoint(file.read_bytes())
        for number in checkpoint.missing:
            try:
                checkpoint.provide(number, self._segment(number).read_bytes())
            except FileNotFoundError as error:
                raise DamagedCheckpoint(f"{error.filename} is missing") from error
        self._used[file] = checkpoint.segments
        return checkpoint

    def segments(self) -> Segments:
        """For the checkpoint that is saved next."""
        self._next = Segments(self._held())
        return self._next

    def save(self, pieces: Iterable[bytes]) -> None:
        """Write a new generation, whole and synced or not at all. Raises OSError."""
        pieces = [*pieces]  # encoding them fills the segments
        generations, segments, self._next = self._generations(), self._next, Segments()
        file = self.path / f"checkpoint-{generations[0][0] + 1 if generations else 1:010}.bin"
        try:
            for number, blobs in segments.new.items():
                self._segment(number).parent.mkdir(exist_ok=True)
                self._write(self._segment(number), blobs)
            self._write(file, pieces)
            self._used[file] = segments.used
            for _, old in generations[_KEPT - 1 :]:
                old.unlink()
        finally:
            with suppress(OSError):
                self._drop_segments()

    def _write(self, target: Path, pieces: Iterable[bytes]) -> None:
        partial = self.path / "checkpoint.partial"
        try:
            with partial.open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise
        _sync(target.parent)

    def _drop_segments(self) -> None:
        """Those that no checkpoint refers to."""
        if not (held := self._held()):
            return
        known, self._used = self._used, {}
        for _, file in self._generations():
            with suppress(DamagedCheckpoint, ForeignCheckpoint):
                used = known[file] if file in known else Checkpoint(file.read_bytes()).segments
                self._used[file] = used
        for number in held.difference(*self._used.values()):
            self._segment(number).unlink()

    def _held(self) -> set[int]:
        return {int(file.name, 16) for file in self.path.glob(f"segments/{'[0-9a-f]' * 16}")}

    def _segment(self, number: int) -> Path:
        return self.path / "segments" / f"{number:016x}"

    def _generations(self) -> list[tuple[int, Path]]:
        """Newest first."""
        files = self.path.glob("checkpoint-*.bin")
        named = [(_NAME.fullmatch(file.name), file) for file in files]
        return sorted(((int(match[1]), file) for match, file in named if match), reverse=True)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _link(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:  # some file systems have no links
        shutil.copyfile(source, target)
