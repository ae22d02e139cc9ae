"""A group's key and its labels."""

import hashlib
from collections.abc import Sequence

from sketchd.arrays import Hashes
from sketchd.sketch_internals import reseed
from streamsketch import Items

OTHER = "__other__"
LABEL_BYTES = 256
"""A longer label is cut, and ends in a digest of the whole."""


def group_keys(labels: Sequence[Items]) -> Hashes:
    """Checkpoints hold these."""
    keys = labels[0].hashes
    for rank, column in enumerate(labels[1:]):
        keys = reseed(keys, rank) ^ column.hashes
    return keys


def label_text(text: bytes) -> str:
    if len(text) <= LABEL_BYTES:
        return text.decode(errors="backslashreplace")
    # Longer than any uncut label, so that it equals none.
    digest = hashlib.blake2b(text, digest_size=12).hexdigest()
    return f"{text[: LABEL_BYTES - 16].decode(errors='ignore')}…{digest}"
