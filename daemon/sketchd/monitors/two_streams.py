"""What the monitors that compare two sets of records share."""

from typing import Self

from pydantic import Field, model_validator

from sketchd.monitors.inputs import Input, Key
from sketchd.monitors.references import AnyStream, CheckedWhere
from sketchd.monitors.settings import KeyFields, MonitorContext, MonitorSettings
from sketchd.records.where import Where
from sketchd.settings import SettingError, Settings


class OtherSide(Settings):
    """The records to compare with."""

    stream: AnyStream = None
    """Their stream. By default, the monitor's own."""
    field: KeyFields | None = None
    """The field to compare. By default, the monitor's own."""
    where: CheckedWhere = Field(default_factory=Where)
    """Which records to take. By default, all: the monitor's own `where` does not apply."""


class TwoStreamSettings(MonitorSettings):
    field: KeyFields
    """The field whose values are compared. A list makes a compound key."""
    with_: OtherSide = Field(alias="with")
    """The other side of the comparison."""

    @model_validator(mode="after")
    def _check_keys_match(self) -> Self:
        if self.with_.field is not None and len(self.with_.field) != len(self.field):
            message = f"keys of different lengths never match: list {len(self.field)}, as in field"
            raise SettingError(message, "with", "field")
        return self

    @property
    def streams(self) -> tuple[str | None, ...]:
        return (self.stream, self.with_.stream or self.stream)


def both_inputs(settings: TwoStreamSettings, context: MonitorContext) -> tuple[Input, ...]:
    stream, other = context.stream(settings.stream), settings.with_
    return (
        Input(stream, settings.where, (Key(settings.field),)),
        Input(other.stream or stream, other.where, (Key(other.field or settings.field),)),
    )
