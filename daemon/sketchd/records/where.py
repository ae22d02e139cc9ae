"""The ``where`` of a monitor or a stream: which records it sees."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    RootModel,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from sketchd.records.networks import address_range
from sketchd.records.paths import FieldPath
from sketchd.records.patterns import Pattern
from sketchd.records.values import text_of
from sketchd.settings import SettingError, Settings, as_list

_SCALAR_SCHEMA = {"type": ["string", "number", "boolean"]}
_NO_VALUE = "has no value: give one, or write {exists: false} to match a missing field"
_NEGATABLE = {
    **{
        name: name
        for name in ("prefix", "suffix", "contains", "regex", "glob", "cidr", "exists", "eq")
    },
    "contain": "contains",
    "like": "glob",
    "match": "regex",
    "matches": "regex",
    "equals": "eq",
}
_SIGNS = {">=": "gte", "<=": "lte", ">": "gt", "<": "lt", "!=": "ne", "==": "eq", "=": "eq"}
_MEANT: dict[str, Callable[[re.Match[str]], str]] = {
    r"(>=|<=|>|<|==?) ?(-?[\d.]+)|(!=) ?(.+)": lambda m: (
        f"{{{_SIGNS[m[1] or m[3]]}: {m[2] or m[4]}}}"
    ),
    r"[\d.]{7,15}/\d\d?|[\da-fA-F]*:[\da-fA-F:]+/\d+": lambda m: f"{{cidr: '{m[0]}'}}",
    r"\^.+|.*\.[*+].*": lambda m: (
        f"{{regex: '{m[0]}'}}" if m[0][0] == "^" else f"{{glob: '{m[0]}'}} or {{regex: ...}}"
    ),
    r".*\*.*": lambda m: f"{{glob: '{m[0]}'}}",
    r"%.+|[^\d]+%": lambda m: f"{{glob: '{m[0].replace('%', '*')}'}}",
    r"[1-5](xx|XX)": lambda m: f"{{gte: {m[0][0]}00, lte: {m[0][0]}99}}",
    r"[\w./-]+( ?[,|] ?[\w./-]+)+": lambda m: f"[{', '.join(re.split(' ?[,|] ?', m[0]))}]",
}
"""Values that read as conditions, with how to write what was probably meant."""


def _text(value: Any) -> str:
    if value is None:
        raise ValueError(_NO_VALUE)
    if not isinstance(value, str | int | float):
        raise ValueError("must be one value: text, a number, true or false")
    written = text_of(value) if isinstance(value, bool) else str(value)
    return written.encode().decode()  # refuses lone surrogates


def _spellings(value: Any) -> tuple[str, ...]:
    """``01234`` in YAML matches both the text as written and the number 1234."""
    written = _text(value)
    if isinstance(value, bool | str):
        return (written,)
    return tuple({written: 0, text_of(int(value) if isinstance(value, int) else float(value)): 0})


def _all_spellings(values: Any) -> tuple[str, ...]:
    return tuple(text for value in as_list(values) for text in _spellings(value))


def _limit(value: Any) -> int | float:
    try:
        number = json.loads(value) if isinstance(value, str) else value
        if type(number) in (int, float) and math.isfinite(number):
            return int(number) if number == int(number) else float(number)
    except (ValueError, OverflowError, RecursionError):
        pass
    raise ValueError("must be a number")


def _check_networks(networks: tuple[str, ...]) -> tuple[str, ...]:
    for network in networks:
        address_range(network)
    return networks


Text = Annotated[str, BeforeValidator(_text), WithJsonSchema(_SCALAR_SCHEMA)]
Value = Annotated[tuple[str, ...], BeforeValidator(_spellings), WithJsonSchema(_SCALAR_SCHEMA)]
Values = Annotated[
    tuple[str, ...], BeforeValidator(_all_spellings, json_schema_input_type=Text | list[Text])
]
Limit = Annotated[Any, PlainValidator(_limit), WithJsonSchema({"type": "number"})]
Texts = Annotated[
    tuple[Text, ...], BeforeValidator(as_list, json_schema_input_type=Text | list[Text])
]


class Condition(Settings):
    """Operators that must all hold of one field."""

    eq: Value | None = None
    """The field has this value."""
    ne: Value | None = None
    """The field is missing or has another value."""
    in_: Values | None = Field(None, alias="in")
    """The field has one of these values."""
    not_in: Values | None = None
    """The field is missing or has none of these values."""
    gt: Limit | None = None
    """The field is a number above this."""
    gte: Limit | None = None
    """The field is a number, and at least this."""
    lt: Limit | None = None
    """The field is a number below this."""
    lte: Limit | None = None
    """The field is a number, and at most this."""
    prefix: Texts | None = None
    """The field starts with this text, or with one of a list."""
    suffix: Texts | None = None
    """The field ends with this text, or with one of a list."""
    contains: Texts | None = None
    """The field contains this text, or one of a list."""
    regex: Pattern | None = None
    """This RE2 pattern matches somewhere in the field."""
    glob: Texts | None = None
    """The whole field fits this pattern of `*`, `?` and `[a-z]`, or one of a list."""
    cidr: Annotated[Texts, AfterValidator(_check_networks)] | None = None
    """The field is an IP address in this network, or in one of a list."""
    exists: StrictBool | None = None
    """Whether the field is present and not null."""
    in_filter: str | None = None
    """The field is in the list of the `bloom` monitor of this name."""
    not_in_filter: str | None = None
    """The field is missing, or not in the list of the `bloom` monitor of this name."""
    sampled: float | None = Field(None, gt=0, le=1, strict=True)
    """Keeps this share of the field's values, chosen by hash, with all of their records."""
    not_: Entry | None = Field(None, alias="not")
    """A value, a list or operators that must not all hold, as in `{not: {contains: bot}}`."""

    _bare: bool = PrivateAttr(False)
    """Whether it was written as values alone, with no operator."""

    @model_validator(mode="wrap")
    @classmethod
    def _note_bare(cls, written: Any, validate: Callable[[Any], Condition]) -> Condition:
        if isinstance(written, Condition):
            return written
        condition = validate(cls._expand(written))
        condition._bare = not isinstance(written, dict)
        return condition

    @staticmethod
    def _expand(written: Any) -> Any:
        if isinstance(written, list):
            written = {"in": written}
        elif not isinstance(written, dict):
            _text(written)
            return {"eq": written}
        if not written:
            raise ValueError("has no operator: write a value, or operators as in {gte: 500}")
        for operator, operand in written.items():
            negated = re.fullmatch(r"(?:not|no|doesnt|does_not)[_ -]?(\w+)", str(operator))
            if (
                negated
                and operator not in ("not", "not_in", "not_in_filter")
                and negated[1] in _NEGATABLE
            ):
                raise SettingError(f"write not: {{{_NEGATABLE[negated[1]]}: ...}}", operator)
            if operand is None:
                raise SettingError(_NO_VALUE, operator)
            if operand == [] and operator != "not_in":
                raise ValueError("has an empty list, which no record can match")
        return written

    def identity(self) -> dict[str, Any]:
        operators = self.model_dump(by_alias=True, exclude_none=True)
        if self.not_:
            operators["not"] = self.not_.identity()
        return {
            name: sorted(set(operand)) if isinstance(operand, tuple) else operand
            for name, operand in sorted(operators.items())
        }

    @property
    def nested(self) -> list[Condition]:
        """This condition, and those under its `not`."""
        return [self, *(self.not_.nested if self.not_ else ())]

    def misreadings(self) -> Iterator[tuple[str, str]]:
        """Bare values that look like operators, each with what was probably meant."""
        for each in self.nested:
            for value in (each.eq or each.in_ or ()) if each._bare else ():
                meant = (
                    fix(found)
                    for form, fix in _MEANT.items()
                    if (found := re.fullmatch(form, value[:200]))
                )
                if suggestion := next(meant, None):
                    yield value, suggestion


def _alternatives(written: Any) -> Any:
    if written == []:
        raise ValueError("is an empty list, which no record can match: remove it")
    if not isinstance(written, dict | list | tuple):
        raise ValueError("must map fields to values, as in {event: click, status: {gte: 500}}")
    return as_list(written)


Entry = Annotated[
    Condition,
    BeforeValidator(lambda entry: entry, json_schema_input_type=Condition | Text | list[Text]),
]
Condition.model_rebuild()
Clause = dict[FieldPath, Entry]
Clauses = Annotated[
    tuple[Clause, ...], BeforeValidator(_alternatives, json_schema_input_type=Clause | list[Clause])
]


class Where(RootModel[Clauses]):
    """A mapping whose entries must all hold, or a list of such mappings of which one must."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    root: Clauses = ({},)

    def __hash__(self) -> int:
        return hash(json.dumps(self.identity()))

    @property
    def fields(self) -> set[str]:
        return {path for clause in self.root for path in clause}

    @property
    def filters(self) -> set[str]:
        """The ``bloom`` monitors that it names."""
        conditions = [
            each for clause in self.root for entry in clause.values() for each in entry.nested
        ]
        names = {name for each in conditions for name in (each.in_filter, each.not_in_filter)}
        return {name for name in names if name is not None}

    def identity(self) -> list[dict[str, Any]]:
        """Plain data that is the same whatever the order written; empty if all records pass."""
        if not all(self.root):
            return []
        clauses = [{path: each[path].identity() for path in sorted(each)} for each in self.root]
        return sorted(clauses, key=json.dumps)
