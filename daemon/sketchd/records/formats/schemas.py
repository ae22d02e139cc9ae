"""What the Schema Registry's kinds of schema have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from sketchd.arrays import Bytes
from streamsketch import Items


class Schema(NamedTuple):
    """A schema as the registry gives it."""

    type: str
    text: str
    references: dict[str, str]
    """The text of every schema that it needs, by name, each after those that it needs itself."""


class Transcoder(ABC):
    """Rewrites the records of one schema as JSON. Making one raises ValueError for a bad schema."""

    @abstractmethod
    def to_json(self, payloads: Items, headers: Items) -> tuple[Items, Bytes]:
        """Each record with at least the wanted fields, and its Reason if it cannot be read.

        ``headers`` holds what follows the id in each record's schema header, if it has one.
        """

    @abstractmethod
    def whole(self, payload: bytes, header: bytes) -> bytes:
        """One record with all its fields. Raises Rejected."""
