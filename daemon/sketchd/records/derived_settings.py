"""One entry of a stream's ``fields``."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from sketchd.records.paths import FieldPath, check_path
from sketchd.records.patterns import GROUP_REFERENCE, Pattern, compile_pattern
from sketchd.records.transforms import catalogue
from sketchd.records.where import Text
from sketchd.settings import SettingError, Settings, as_list

if TYPE_CHECKING:
    Transform = str
else:
    Transform = Literal[*catalogue.BY_NAME]

_STORED_FROM_THE_START = {"from", "url_param", "regex", "transform", "default"}
_TEMPLATE_PART = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")


def template_parts(template: str) -> tuple[list[str], list[str]]:
    """The fields in a template, and the text before, between and after them."""
    paths, texts, at = [], [""], 0
    for found in _TEMPLATE_PART.finditer(template):
        texts[-1], at = texts[-1] + template[at : found.start()], found.end()
        if found[1] is not None:
            paths.append(check_path(found[1]))
            texts.append("")
        elif len(found[0]) == 2:
            texts[-1] += found[0][0]
        else:
            raise ValueError(f"has a lone {found[0]}: to keep it as text, write it twice")
    texts[-1] += template[at:]
    return paths, texts


def _check_template(template: str) -> str:
    if not template_parts(template)[0]:
        raise ValueError("names no field: put each in braces, as in '{date} {time}'")
    return template.encode().decode()  # refuses lone surrogates


Transforms = Annotated[
    tuple[Transform, ...],
    BeforeValidator(as_list, json_schema_input_type=Transform | list[Transform]),
]
Sources = Annotated[
    Annotated[FieldPath, Tag("a path")]
    | Annotated[tuple[FieldPath, ...], Field(min_length=1), Tag("a list")],
    Discriminator(lambda got: "a list" if isinstance(got, list | tuple) else "a path"),
]
Factor = Annotated[
    Annotated[FieldPath, Tag("a path")] | Annotated[float, Tag("a number")],
    Discriminator(lambda got: "a number" if isinstance(got, int | float) else "a path"),
]


class Replacement(Settings):
    """What to put in place of each match of a pattern."""

    pattern: Pattern
    """An RE2 pattern."""
    with_: Text = Field(alias="with")
    r"""The new text, in which `\1` to `\9` are the pattern's groups."""

    @model_validator(mode="after")
    def _known_groups(self) -> Self:
        for group in GROUP_REFERENCE.findall(self.with_):
            if group.isdigit() and int(group) > compile_pattern(self.pattern).groups:
                raise SettingError(f"the pattern has no group {group}", "with")
        return self


class DerivedField(Settings):
    """A field made by `from`, `template` or `product`. The other steps follow in this order."""

    source: Sources | None = Field(None, alias="from")
    """The field to start from, which may itself be derived. Of a list, the first present."""
    template: Annotated[str, AfterValidator(_check_template)] | None = None
    """Text with fields in braces, as in `{date} {time}`. It is missing if any of them is."""
    product: Annotated[tuple[Factor, ...], Field(min_length=2, max_length=8)] | None = None
    """Fields and numbers to multiply. It is missing unless all are numbers."""
    url_param: str | None = Field(None, min_length=1)
    """Takes this parameter of a URL's query, percent-decoded."""
    regex: Pattern | None = None
    """Takes this RE2 pattern's first group, or its whole match. With no match it is missing."""
    replace: Replacement | None = None
    """Replaces every match of a pattern."""
    split: str | None = Field(None, min_length=1)
    """The text between the parts of a list such as `a, b`."""
    take: Literal["first", "last", "sum"] | None = None
    """What to keep of the parts that `split` finds."""
    transform: Transforms = ()
    """One transform, or a list to apply in order."""
    default: Text | None = None
    """The value where the field would be missing."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        starts = {"from": self.source, "template": self.template, "product": self.product}
        if not (given := [key for key, value in starts.items() if value is not None]):
            raise SettingError(
                "add from, which is required unless there is a template or a product"
            )
        if len(given) > 1:
            raise SettingError(f"give {given[0]} or {given[1]}, not both", given[1])
        if not self.sources:
            raise SettingError("names no field", "product")
        if self.split is not None and self.take is None:
            raise SettingError("say which part to keep: add take: first, last or sum", "split")
        if self.take is not None and self.split is None:
            raise SettingError("say what separates the parts: add split, as in ','", "take")
        return self

    @property
    def start(self) -> str:
        """The key that names its sources."""
        return "template" if self.template else "product" if self.product else "from"

    @property
    def sources(self) -> list[str]:
        if self.template:
            return template_parts(self.template)[0]
        return [each for each in self.product or as_list(self.source) if isinstance(each, str)]

    def identity(self, defaults: bool) -> dict[str, Any]:
        """Keys that came later are left out until set, so that stored state is still recognised."""
        steps = self.model_dump(mode="json", by_alias=True, exclude_defaults=not defaults)
        return {
            key: step
            for key, step in steps.items()
            if step is not None or key in _STORED_FROM_THE_START
        }
