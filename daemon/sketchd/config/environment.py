"""What the environment means to a document: the defaults it gives, and variables that it lacks."""

import os
from collections.abc import Iterator
from enum import Enum
from fnmatch import fnmatchcase
from pathlib import Path

from sketchd.config.document import Node
from sketchd.config.problems import Key, Problem
from sketchd.serve.settings import split_address

_DAEMONS_KEYS = ("kafka/*", "http/*", "checkpoint/directory", "checkpoint/topic")
_STAND_INS = {
    "listen": "127.0.0.1:0",
    **dict.fromkeys(("schema_registry", "url", "token_url"), "https://unset.invalid"),
}


class Purpose(Enum):
    """Why a configuration is loaded. Each value lists the keys whose variables may be unset."""

    RUN = ()
    READ_FILES = _DAEMONS_KEYS
    DESCRIBE = (*_DAEMONS_KEYS, "streams/*/schema_registry*")


def settle_unset(node: Node, purpose: Purpose, key: Key = ()) -> Iterator[Problem]:
    """Report each unset variable, or let a value stand in for one that will not be used."""
    if isinstance(node.value, dict | list):
        children = node.value.items() if isinstance(node.value, dict) else enumerate(node.value)
        for part, child in children:
            yield from settle_unset(child, purpose, (*key, part))
    elif node.unset is not None:
        if any(fnmatchcase("/".join(map(str, key)), unused) for unused in purpose.value):
            name = next(part for part in reversed(key) if isinstance(part, str))
            node.value = node.text = _STAND_INS.get(name, "unset")
        else:
            node.faulty = True
            yield Problem(node.line, key, str(node.unset))


def add_defaults(root: Node, directory: Path) -> Iterator[Problem]:
    """Give the document the address and the state directory that an image or systemd provides."""
    if (listen := os.environ.get("SKETCHD_LISTEN")) and _lacks(root, "http", "listen"):
        try:
            split_address(listen)
        except ValueError as error:
            yield Problem(None, (), f"the environment variable SKETCHD_LISTEN: {error}")
        else:
            _set(root, "http", "listen", listen)
    # systemd joins several directories with colons.
    state = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    unplaced = _lacks(root, "checkpoint", "directory") and _lacks(root, "checkpoint", "topic")
    # State that already lies in the usual place, beside the configuration, must not be left behind.
    if state and unplaced and not os.path.lexists(directory / "state"):
        _set(root, "checkpoint", "directory", state)


def _lacks(root: Node, section: str, key: str) -> bool:
    """False also where the document has the wrong shape, which validation will report."""
    node = root
    for part in (section, key):
        if not isinstance(node.value, dict):
            return False
        if (child := node.child(part)) is None or child.value is None:
            return True
        node = child
    return False


def _set(root: Node, section: str, key: str, value: str) -> None:
    assert isinstance(root.value, dict)
    node = root.value.setdefault(section, Node(root.line, None))
    entries = node.value if isinstance(node.value, dict) else {}
    node.value = entries | {key: Node(node.line, value, value)}
