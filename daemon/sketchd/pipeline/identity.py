"""What a monitor's state means, as a fingerprint. Checkpoints depend on its form."""

import hashlib
import json
from typing import Any

from sketchd.config.model import Config
from sketchd.monitors.base import Monitor
from sketchd.monitors.shard import Installed


def install(monitor: Monitor[Any], config: Config) -> Installed:
    """Raises SettingError for a field that no record of its stream can have."""
    by, inputs, released = monitor.settings.group_labels.values(), [], []
    for source in monitor.inputs:
        stream, paths = config.streams[source.stream], sorted(source.paths.union(by))
        for path in paths:
            stream.check_path(path)
        inputs.append([*source.identity(), _without_unset(stream.identity(paths, defaults=True))])
        topics = sorted(config.topics[source.stream])
        released.append([*source.identity(), topics, stream.identity(paths)])
    facts = json.dumps(
        [_without_unset(monitor.settings.meaning()), inputs, config.clock], sort_keys=True
    )
    fingerprint = hashlib.sha256(facts.encode()).hexdigest()[:32]
    return Installed(monitor, fingerprint, json.dumps([released, config.clock]))


def _without_unset(settings: dict[str, Any]) -> dict[str, Any]:
    """So that a release which adds a key leaves fingerprints as they are. A `where` stays whole."""
    return {
        key: _without_unset(value) if isinstance(value, dict) and key != "where" else value
        for key, value in settings.items()
        if value is not None and value != []
    }
