"""YAML text to a tree that remembers its lines.

PyYAML only scans and parses here. Its composer and constructors follow YAML 1.1, let the last
duplicate key win and expand aliases without limit, so the tree is built from its events.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from sketchd.config.problems import Key, Problem
from sketchd.config.scalars import Scalar, UnsetVariable, expand, resolve

_DEEPEST = 32
_MOST_COPIED = 100_000  # what aliases may add: one for each value and each 100 characters
_TEXT_TAGS = ("!", "tag:yaml.org,2002:str")
_ODD_SPACE = r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]"
_LAYOUT = re.compile(rf"(?:[ \t-]|{_ODD_SPACE})*+(?:[\w.]+:(?: |{_ODD_SPACE})*+)?")
"""What comes before a line's value. An odd space there can only be meant as a plain one."""
_QUOTE_IT = "put the value in single quotes"
TAB_REFUSED = "YAML does not allow a tab here: use spaces"
# PyYAML's own words may quote a secret, so only these are passed on.
_SYNTAX_FIXES = {
    r"'\\t'": TAB_REFUSED,
    "unknown escape|escape sequence": "a backslash is special in double quotes: use single quotes",
    "quoted scalar": "a quote is never closed",
    "cannot start any token|an alias|an anchor|a tag|tag handle|block scalar|a directive": (
        f"a value starts with a character that is special in YAML: {_QUOTE_IT}"
    ),
    "mapping values are not allowed": (
        "a colon is out of place: check the indentation and the colon on the line above, "
        f"or {_QUOTE_IT}"
    ),
    "could not find expected ':'": "write key: value, with a colon and a space",
    r"flow .* got '[{\[?]'": f"inside [...] and {{...}}, brackets and ? are special: {_QUOTE_IT}",
    "flow sequence|flow mapping|flow node": "a [ or { is never closed, or a comma is missing",
}


@dataclass
class Node:
    line: int
    value: Scalar | list[Node] | dict[str, Node]
    text: str = ""
    variables: dict[str, str] = field(default_factory=dict)
    """What the environment put into ``text``, which no message may show."""
    faulty: bool = False
    """Whether a problem with this value has been reported already."""
    unset: UnsetVariable | None = None
    """The variable that the value lacks. Whether that is a problem depends on the command."""

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def child(self, part: str | int) -> Node | None:
        if isinstance(self.value, dict) and isinstance(part, str):
            return self.value.get(part)
        if isinstance(self.value, list) and isinstance(part, int) and part < len(self.value):
            return self.value[part]
        return None

    def walk(self) -> Iterator[Node]:
        yield self
        if isinstance(self.value, dict | list):
            for node in self.value.values() if isinstance(self.value, dict) else self.value:
                yield from node.walk()

    def copy(self) -> Node:
        if isinstance(self.value, dict):
            return replace(self, value={key: node.copy() for key, node in self.value.items()})
        if isinstance(self.value, list):
            return replace(self, value=[node.copy() for node in self.value])
        return replace(self)


class _Unreadable(Exception):
    """A problem past which nothing can be read."""


def compose(text: str) -> tuple[Node | None, list[Problem]]:
    """The document's tree, unless it is too broken to have one, and its problems."""
    lines = [_LAYOUT.sub(_plain_spaces, line.rstrip(), count=1) for line in text.split("\n")]
    if problems := list(_invisible_characters(lines)):
        return None, problems
    composer = _Composer("\n".join(lines))
    try:
        return composer.document(), composer.problems
    except _Unreadable as error:
        return None, [*composer.problems, error.args[0]]
    except yaml.MarkedYAMLError as error:
        return None, [*composer.problems, _syntax_problem(error)]
    except (ValueError, OverflowError):  # an escape such as "\UFFFFFFFF"
        return None, [Problem(composer.line, (), "an escape is not a Unicode character")]


def odd_spaces(node: Node) -> Iterator[int]:
    """The lines of values with a space that only looks plain, as text from a web page may have."""
    if isinstance(node.value, dict | list):
        children = node.value.items() if isinstance(node.value, dict) else enumerate(node.value)
        for key, child in children:
            yield from () if key == "description" else odd_spaces(child)
    elif re.search(_ODD_SPACE, node.text):
        yield node.line


def _plain_spaces(layout: re.Match[str]) -> str:
    return re.sub(_ODD_SPACE, " ", re.sub("[\u200b\ufeff]", "", layout[0]))


def _invisible_characters(lines: list[str]) -> Iterator[Problem]:
    for number, line in enumerate(lines, 1):
        if found := yaml.reader.Reader.NON_PRINTABLE.search(line):
            message = (
                f"column {found.end()} holds the invisible character U+{ord(found[0][-1]):04X}: "
                "remove it, or type a plain space"
            )
            yield Problem(number, (), message)


def _syntax_problem(error: yaml.MarkedYAMLError) -> Problem:
    said = f"{error.context} {error.problem}"
    fixes = (fix for pattern, fix in _SYNTAX_FIXES.items() if re.search(pattern, said))
    fix = next(fixes, "this line does not fit those above: check its indentation and quotes")
    at_start = "never closed" in fix or "simple key" in said
    mark = (error.context_mark if at_start else None) or error.problem_mark
    return Problem(mark.line + 1 if mark else None, (), fix)


class _Composer:
    def __init__(self, text: str) -> None:
        self.problems: list[Problem] = []
        self.line = 1
        self._events: Iterator[Any] = yaml.parse(text, yaml.SafeLoader)
        self._anchors: dict[str, Node] = {}
        self._copied = 0

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(self._next(), ())
                if node.value is not None and root is not None:
                    raise _Unreadable(Problem(node.line, (), "a second document: remove the ---"))
                root = root if node.value is None else node
        if root is None:
            message = "the file is empty: `sketchd init` writes a starting configuration"
            raise _Unreadable(Problem(None, (), message))
        return root

    def _next(self) -> Any:
        event = next(self._events)
        self.line = event.start_mark.line + 1
        return event

    def _node(self, event: Any, key: Key) -> Node:
        if len(key) > _DEEPEST:
            raise _Unreadable(Problem(self.line, (), f"nested more than {_DEEPEST} levels deep"))
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), key)
        node = Node(self.line, None)
        if event.tag is not None and event.tag not in _TEXT_TAGS:
            self._fault(node, key, f"a value that starts with ! is a YAML tag: {_QUOTE_IT}")
        if isinstance(event, yaml.MappingStartEvent):
            node.value = self._mapping(key)
        elif isinstance(event, yaml.SequenceStartEvent):
            items: list[Node] = []
            while not isinstance(item := self._next(), yaml.SequenceEndEvent):
                items.append(self._node(item, (*key, len(items))))
            node.value = items
        else:
            self._scalar(node, event, key)
        if event.anchor is not None:
            self._anchors[event.anchor] = node
        return node

    def _scalar(self, node: Node, event: Any, key: Key) -> None:
        bare = event.style is None and event.tag is None
        node.value = node.text = event.value
        if bare and re.fullmatch("[“‘„].*[”’“]", event.value):
            self._fault(node, key, "these quotes are typographic: type plain ones")
        if bare and event.anchor and not event.value:
            self._fault(node, key, f"a value that starts with & is a YAML anchor: {_QUOTE_IT}")
        try:
            # JSON writers escape a character beyond U+FFFF as two surrogates.
            joined = event.value.encode("utf-16", "surrogatepass").decode("utf-16")
            node.value = node.text = expand(joined, node.variables)
            node.text.encode()
        except UnicodeError:
            self._fault(node, key, "the value is not valid Unicode")
        except UnsetVariable as error:
            node.unset = error
        except ValueError as error:
            self._fault(node, key, str(error))
        # A password that happens to read "null" is still a password.
        if bare and not (node.variables and resolve(node.text) is None):
            node.value = resolve(node.text)

    def _mapping(self, key: Key) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            line = self.line
            if not isinstance(event, yaml.ScalarEvent):
                raise _Unreadable(Problem(line, key, f"a key must be plain text: {_QUOTE_IT}"))
            name = event.value
            node = replace(self._node(self._next(), (*key, name)), line=line)
            if name == "<<" and event.style is None:
                merged = self._merged(node, key) | merged
            elif name in entries:
                message = f"also set on line {entries[name].line}: remove one of the two"
                self.problems.append(Problem(line, (*key, name), message))
            else:
                entries[name] = node
        return merged | entries

    def _merged(self, node: Node, key: Key) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for source in node.value if isinstance(node.value, list) else [node]:
            if isinstance(source.value, dict):
                merged = source.value | merged
            elif not source.faulty:
                self._fault(source, key, "<< takes a mapping, as in <<: *defaults")
        return merged

    def _alias(self, anchor: str, key: Key) -> Node:
        if anchor not in self._anchors:
            node = Node(self.line, None)
            message = f"a value that starts with * needs an &anchor above it: or {_QUOTE_IT}"
            self._fault(node, key, message)
            return node
        source = self._anchors[anchor]
        self._copied += sum(1 + len(node.text) // 100 for node in source.walk())
        if self._copied > _MOST_COPIED:
            message = f"aliases repeat more than {_MOST_COPIED:,} values: nest fewer of them"
            raise _Unreadable(Problem(self.line, (), message))
        if len(key) + _depth(source) > _DEEPEST:
            raise _Unreadable(Problem(self.line, (), f"nested more than {_DEEPEST} levels deep"))
        return source.copy()

    def _fault(self, node: Node, key: Key, message: str) -> None:
        node.faulty = True
        self.problems.append(Problem(node.line, key, message))


def _depth(node: Node) -> int:
    if not isinstance(node.value, dict | list):
        return 0
    children = node.value.values() if isinstance(node.value, dict) else node.value
    return 1 + max(map(_depth, children), default=0)
