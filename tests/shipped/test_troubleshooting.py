"""docs/troubleshooting.md against the `reason` labels in the source."""

import ast
import re

from sketchd.records.rejections import REASONS
from tests.support.deployment import ROOT
from tests.support.manual import sections

_, PAGE = sections(ROOT / "docs" / "troubleshooting.md")
SOURCES = {file: file.read_text() for file in (ROOT / "daemon" / "sketchd").rglob("*.py")}


def listed(heading):
    return set(re.findall(r"(?m)^\| `(\w+)` \|", PAGE[heading])) - {"reason"}


def label_places(node):
    """The parts of a piece of code in which a reason to skip may be written."""
    match node:
        case ast.Call(func=ast.Attribute(attr="skip")):
            yield from (*node.args[1:], *(each.value for each in node.keywords))
        case ast.Call(func=ast.Name(id="OperandValues")):
            yield from node.args[2:]
        case ast.Subscript(value=ast.Attribute(attr="skipped") | ast.Name(id="skipped")):
            yield node.slice
        case ast.keyword(arg="lost" | "faults"):
            yield node.value
        case ast.Assign(targets=[target]) if re.search(
            r"\b(reason|faults|lost)$", ast.unparse(target).strip("()")
        ):
            yield node.value


def labels(node):
    """The words that an expression can give, but not those that it only tests or passes on."""
    match node:
        case ast.Constant(value=str(word)) if re.fullmatch("[a-z_]+", word):
            yield word
        case ast.IfExp():
            yield from (*labels(node.body), *labels(node.orelse))
        case ast.Tuple() | ast.List():
            for element in node.elts:
                yield from labels(element)


def test_every_reason_to_reject_is_explained():
    assert listed("Records are rejected") == set(REASONS) - {"accepted", "filtered"}


def test_every_reason_to_skip_is_explained():
    nodes = (node for source in SOURCES.values() for node in ast.walk(ast.parse(source)))
    found = {word for node in nodes for place in label_places(node) for word in labels(place)}
    assert found >= {"missing_field", "not_an_integer", "self_loop", "internal_error"}
    assert found - listed("Records are skipped") == set()


def test_no_reason_is_explained_that_the_source_has_lost():
    source = "".join(SOURCES.values())
    assert [each for each in listed("Records are skipped") if f'"{each}"' not in source] == []
