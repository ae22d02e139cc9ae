"""The keys of a stream that say how its records are encoded."""

from typing import Any, Literal

from pydantic import Field

from sketchd.settings import Settings


class FormatSettings(Settings):
    format: Literal["json"] = "json"
    """How each record's value is encoded."""

    max_depth: int = Field(100, ge=1, le=400)
    """A record nested more deeply than this is rejected."""

    def format_identity(self) -> dict[str, Any]:
        """What decides the fields' values, as plain data with no defaults and no secrets."""
        return self.model_dump(mode="json", include={"format"}, exclude_defaults=True)
