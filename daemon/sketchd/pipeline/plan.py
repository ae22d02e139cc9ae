"""A configuration made ready to run: its monitors, filters and decoders."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from sketchd.config.model import Config
from sketchd.errors import UsageError
from sketchd.monitors.base import Monitor
from sketchd.monitors.catalogue import create
from sketchd.monitors.settings import MonitorSettings
from sketchd.monitors.shard import Installed
from sketchd.pipeline.cautions import log_cautions
from sketchd.pipeline.identity import install
from sketchd.records.decoder import Decoder
from sketchd.settings import SettingError

Stamp = tuple[int, int, int] | None


def stamp(path: Path) -> Stamp:
    """What changes when a file is written or replaced, also behind a symbolic link."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


class Plan:
    def __init__(self, config: Config, previous: Plan | None = None) -> None:
        """Read the key lists that ``previous`` has not. Raises UsageError if one is unusable."""
        self.config = config
        self.topics = config.topics
        self.stamps = {path: stamp(path) for path in config.files}
        self.installed: dict[str, Installed] = {}
        faults = []
        for name, settings in config.monitors.items():
            try:
                monitor = self._kept(name, settings, previous)
                monitor = monitor or create(name, settings, config.context(settings))
                self.installed[name] = install(monitor, config)
            except (UsageError, SettingError) as error:
                faults.append(f"monitors.{name}: {error}")
        if faults:
            raise UsageError("\n".join(faults))
        self.monitors = {name: each.monitor for name, each in self.installed.items()}
        self.filters = {
            name: each.filter for name, each in self.monitors.items() if each.filter is not None
        }
        self.decoders = {stream: self._decoder(stream, previous) for stream in config.streams}
        log_cautions(config, self.monitors)

    def paths(self, stream: str) -> set[str]:
        return {
            path
            for monitor in self.monitors.values()
            for source in monitor.inputs
            if source.stream == stream
            for path in source.paths.union(monitor.settings.group_labels.values())
        }

    def _kept(
        self, name: str, settings: MonitorSettings, previous: Plan | None
    ) -> Monitor[Any] | None:
        if previous is None or (monitor := previous.monitors.get(name)) is None:
            return None
        same = monitor.settings == settings
        same = same and monitor.context == self.config.context(settings)
        same = same and all(self.stamps[path] == previous.stamps[path] for path in settings.files)
        return monitor if same else None

    def _decoder(self, stream: str, previous: Plan | None) -> Decoder:
        settings, paths = self.config.streams[stream], self.paths(stream)
        if previous and previous.config.streams.get(stream) == settings:  # noqa: SIM102
            if previous.paths(stream) == paths:
                return previous.decoders[stream]
        return Decoder(stream, settings, sorted(paths))
