"""The ``checkpoint`` section of the YAML."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from sketchd.settings import HOUR, SECOND, ConfigPath, Duration, SettingError, Settings


class CheckpointSettings(Settings):
    """Where the state is saved."""

    directory: ConfigPath = Field(Path("state"), validate_default=True)
    """The directory of one process's checkpoints. If it is left out, `STATE_DIRECTORY` replaces the
    default, unless `state` exists."""
    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    """A compacted topic to hold the checkpoints, which lets several replicas share the work."""
    shards: Annotated[int, Field(ge=1, le=1024)] = 1
    """Into how many parts replicas divide the partitions. It needs `topic`."""
    interval: Duration = 30 * SECOND
    """The time between checkpoints, and so the most that is read again after a crash."""
    session_timeout: Duration = 10 * SECOND
    """How long a replica may be silent before its shards go to the others. It needs `topic`."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.topic is not None and "directory" in self.model_fields_set:
            raise SettingError("give directory or topic, not both", "topic")
        if self.topic is None and self.shards > 1:
            raise SettingError("shards are for replicas: add topic, or remove shards", "shards")
        if self.topic is None and "session_timeout" in self.model_fields_set:
            raise SettingError("it is for replicas: add topic, or remove it", "session_timeout")
        if not SECOND <= self.session_timeout <= HOUR:
            raise SettingError("must be from 1s to 1h", "session_timeout")
        if self.interval == 0:
            raise SettingError("must be more than zero, as in 30s", "interval")
        return self
