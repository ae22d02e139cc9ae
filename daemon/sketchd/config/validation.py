"""A document checked against its settings, with pydantic's errors put in the operator's terms.

Validation runs in rounds. Each one mends what it can (``1.10`` where text is wanted, an empty
section) and sets unknown keys aside, so that the next reaches the checks that those were hiding.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, RootModel, ValidationError
from pydantic_core import ErrorDetails

from sketchd.config.document import Node
from sketchd.config.hints import key_meant, number_meant, type_meant
from sketchd.config.problems import Key, Problem
from sketchd.settings import SettingError, SettingErrors, did_you_mean, nearest

Model = TypeVar("Model", bound=BaseModel)

_ROUNDS = 8
_SECRET_KEY = re.compile("password|secret|token", re.IGNORECASE)
_WANTED = {
    "string_type|path_type": "text",
    "int_.*": "a whole number",
    "float_.*|finite_number": "a number",
    "bool_.*": "true or false",
    "(list|tuple|set|frozen_set)_type": "a list, as in [a, b]",
    "(dict|mapping|model|model_attributes)_type": "a mapping of key: value",
}
_LIMITS = {
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "too_short": "needs {min_length} or more entries",
    "too_long": "takes at most {max_length} entries",
    "string_too_short": "needs {min_length} or more characters",
    "string_too_long": "takes at most {max_length} characters",
    "string_pattern_mismatch": "must match {pattern}",
}


@dataclass
class _Place:
    """Where in the document an error lies."""

    key: Key
    node: Node
    parent: Node | None
    parent_types: list[Any]

    def known_keys(self) -> list[str]:
        models = [kind for kind in self.parent_types if _is_model(kind)]
        fields = (field.alias or name for m in models for name, field in m.model_fields.items())
        return list(dict.fromkeys(fields))

    def problem(self, message: str, *below: str | int) -> Problem:
        node = self.node
        for part in below:
            node = node.child(part) or node
        return Problem(node.line, (*self.key, *below), _without_variables(message, node))


def validate(
    model: type[Model], root: Node, context: dict[str, Any]
) -> tuple[Model | None, list[Problem]]:
    """The settings, which hold only if there are no problems, and the problems."""
    problems: list[Problem] = []
    for round_ in range(1, _ROUNDS + 1):
        try:
            return model.model_validate(root.plain(), context=context), problems
        except ValidationError as failure:
            errors = [(error, _locate(model, root, error)) for error in failure.errors()]
        if round_ == _ROUNDS or not sum(_mend(error, place, problems) for error, place in errors):
            break
    return None, problems + _explain_all(errors)


def _is_model(kind: Any) -> bool:
    return isinstance(kind, type) and get_origin(kind) is None and issubclass(kind, BaseModel)


def _containers(annotation: Any) -> Iterator[Any]:
    """The models and mappings that an annotation allows, looking through unions and lists."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if _is_model(annotation) and issubclass(annotation, RootModel):
        yield from _containers(annotation.model_fields["root"].annotation)
    elif _is_model(annotation) or origin in (dict, Mapping):
        yield annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _containers(argument)


def _inside(kinds: list[Any], name: str) -> Iterator[Any]:
    for kind in kinds:
        if not _is_model(kind):
            yield from _containers(get_args(kind)[1])
            continue
        for field_name, field in kind.model_fields.items():
            if name == (field.alias or field_name):
                yield from _containers(field.annotation)


def _tagged(kinds: list[Any], tag: str | int) -> list[Any]:
    fields = [(kind, kind.model_fields.get("type")) for kind in kinds if _is_model(kind)]
    return [kind for kind, field in fields if field and tag in get_args(field.annotation)]


def _locate(model: type[BaseModel], root: Node, error: ErrorDetails) -> _Place:
    """Follow an error's location, which also has steps (union members) that the YAML has not."""
    place = _Place((), root, None, [])
    kinds: list[Any] = [model]
    for part in error["loc"][: -1 if error["type"] == "missing" else None]:
        if len(kinds) > 1 and (chosen := _tagged(kinds, part)):
            kinds = chosen
        elif child := place.node.child(part):
            place = _Place((*place.key, part), child, place.node, kinds)
            kinds = list(_inside(kinds, part)) if isinstance(part, str) else kinds
    return place


def _wanted(error: ErrorDetails) -> str | None:
    found = (what for kinds, what in _WANTED.items() if re.fullmatch(kinds, error["type"]))
    return next(found, None)


def _mend(error: ErrorDetails, place: _Place, problems: list[Problem]) -> bool:
    node, wanted = place.node, _wanted(error)
    siblings = place.parent.value if place.parent else None
    name = str(place.key[-1]) if place.key else ""
    present = isinstance(siblings, dict) and siblings.get(name) is node
    if error["type"] == "extra_forbidden" and present and name == error["loc"][-1]:
        problems.append(_set_aside(place))
    elif node.faulty or error["input"] != node.value:
        return False
    elif wanted == "text" and node.text and not isinstance(node.value, str):
        node.value = node.text
    elif wanted and node.value is None and isinstance(siblings, dict) and present:
        if name in place.known_keys():
            del siblings[name]
        elif "mapping" in wanted:
            node.value = {}
        else:
            return False
    else:
        return False
    return True


def _set_aside(place: _Place) -> Problem:
    """Report an unknown key, and take it out or give it the name that was probably meant."""
    assert place.parent is not None and isinstance(place.parent.value, dict)
    siblings, name, node = place.parent.value, str(place.key[-1]), place.node
    del siblings[name]
    known = place.known_keys()
    # In {password:abc} and {password: abc,def}, what looks like a key is part of a secret.
    if node.value is None and any(_SECRET_KEY.search(key) for key in siblings):
        message = "an unknown key has no value: if a secret holds a comma, put it in single quotes"
        return Problem(node.line, place.key[:-1], message)
    if node.value is None and len(words := re.split("[:= ]", name)) > 1:
        message = "write key: value, with a colon and a space"
        return Problem(node.line, (*place.key[:-1], words[0]), message)
    meant = key_meant(name, known) or nearest(name, known)
    if meant and meant not in siblings:
        siblings[meant], node.faulty = node, True
    hint = f"did you mean {meant}?" if meant else did_you_mean(name, known)
    return place.problem(f"unknown key: {hint}" if known else "unknown key")


def _explain_all(errors: list[tuple[ErrorDetails, _Place]]) -> list[Problem]:
    problems: list[Problem] = []
    wanted: dict[Key, tuple[_Place, list[str]]] = {}
    for error, place in errors:
        if place.node.faulty or _is_echo(error, place):
            continue
        if place.node.unset:
            # Nothing can stand in for this value, so its variable is needed after all.
            problems.append(place.problem(str(place.node.unset)))
        elif fix := _number_fix(error, place.node):
            problems.append(place.problem(fix))
        elif what := _wanted(error):
            wanted.setdefault(place.key, (place, []))[1].append(what)
        else:
            problems.extend(_explain(error, place))
    # Each member of a union complains. One that got past the value's shape has more to say.
    keys = [problem.key for problem in problems] + [key[:-1] for key in wanted if key]
    explained = {key[:length] for key in keys for length in range(len(key) + 1)}
    for key, (place, options) in wanted.items():
        if key not in explained:
            expected = " or ".join(dict.fromkeys(options))
            problems.append(place.problem(f"expected {expected}, but found {_shape(place.node)}"))
    return problems


def _number_fix(error: ErrorDetails, node: Node) -> str | None:
    if node.variables or "number" not in (_wanted(error) or ""):
        return None
    meant = number_meant(node.text)
    return meant and f"write {node.text} as {meant}"


def _is_echo(error: ErrorDetails, place: _Place) -> bool:
    """Whether a list is too short only because its entries failed."""
    entries = place.node.value
    given = len(entries) if isinstance(entries, list | dict) else bool(entries)
    return error["type"] == "too_short" and given > error["ctx"]["actual_length"]


def _explain(error: ErrorDetails, place: _Place) -> Iterator[Problem]:
    kind, context = error["type"], error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, SettingErrors | SettingError):
        for each in cause.errors if isinstance(cause, SettingErrors) else [cause]:
            yield place.problem(str(each), *each.key)
    elif isinstance(cause, ValueError):
        yield place.problem(str(cause))
    elif kind == "missing":
        yield place.problem(f"add {error['loc'][-1]}, which is required")
    elif kind == "union_tag_not_found":
        yield place.problem(f"add {context['discriminator'].strip(chr(39))}, which is required")
    elif kind == "union_tag_invalid":
        name = context["discriminator"].strip("'")
        hint = did_you_mean(context["tag"], _choices(context["expected_tags"]))
        if name == "type" and (meant := type_meant(context["tag"])):
            hint = f"write {meant}"
        if not (place.node.child(name) or place.node).faulty:
            yield place.problem(f"unknown {name}: {hint}", name)
    elif kind in ("literal_error", "enum"):
        hint = did_you_mean(place.node.text, _choices(context["expected"]))
        yield place.problem(f"unknown value: {hint}")
    elif kind in _LIMITS:
        limit = re.sub(r"\.0$", "", _LIMITS[kind].format_map(context))
        if context.get("lt", context.get("le", 2)) <= 1 and _is_percentage(place.node):
            limit += f": for {place.node.text}%, write {number_meant(f'{place.node.text}%')}"
        yield place.problem(limit)
    else:
        yield place.problem(error["msg"][:1].lower() + error["msg"][1:])


def _is_percentage(node: Node) -> bool:
    return not node.variables and bool(re.fullmatch(r"[1-9][0-9]?(\.[0-9]{1,9})?", node.text))


def _choices(listed: str) -> list[str]:
    return [choice.strip("'") for choice in re.split(", | or ", listed)]


def _shape(node: Node) -> str:
    if isinstance(node.value, dict | list):
        return "a mapping" if isinstance(node.value, dict) else "a list"
    if isinstance(node.value, str):
        return "text"
    if node.value is None:
        return "nothing"
    if isinstance(node.value, bool):
        return str(node.value).lower()
    return "a number" if isinstance(node.value, int) else "a decimal number"


def _without_variables(message: str, node: Node) -> str:
    """Any variable may hold a secret, so a validator's quote of one is replaced by its name."""
    variables = {name: value for each in node.walk() for name, value in each.variables.items()}
    for name, value in variables.items():
        for quoted in dict.fromkeys([repr(value)[1:-1], value]):
            pattern = re.escape(quoted) if len(value) > 5 else rf"(?<!\w){re.escape(quoted)}(?!\w)"
            message = re.sub(pattern, f"${{{name}}}", message)
    return message
