"""Pydantic's findings as one message in the study's own keys."""

from collections.abc import Iterator, Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from tariffopt.errors import InputError, suggestion

Location = Sequence[int | str]

_MOST_PROBLEMS = 10
_EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "tuple_type": "a list in square brackets",
    "list_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
}
_MISTYPED = ("tuple_type", "model_type", "is_instance_of")
_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class UnknownKeyError(InputError):
    """A key that no study has, as opposed to a bad value."""


def explain(error: ValidationError, root: type[BaseModel]) -> InputError:
    """All that is wrong with a study, together."""
    findings = error.errors(include_url=False)
    lines = list(dict.fromkeys(_describe(finding, root) for finding in _causes(findings)))
    unknown = any(finding["type"] == "extra_forbidden" for finding in findings)
    kind = UnknownKeyError if unknown else InputError
    if len(lines) == 1:
        return kind(lines[0])
    shown = "".join(f"\n  - {line}" for line in lines[:_MOST_PROBLEMS])
    return kind(f"The study has {len(lines)} problems:{shown}")


def _causes(findings: Sequence[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    """Leave out what only echoes another finding: a misspelt key is also a missing one."""
    misspelt = {f["loc"][:-1] for f in findings if f["type"] == "extra_forbidden"}
    inner = {f["loc"][:depth] for f in findings for depth in range(len(f["loc"]))}
    for finding in findings:
        if finding["type"] == "missing" and finding["loc"][:-1] in misspelt:
            continue
        if finding["type"] == "too_short" and finding["loc"] in inner:
            continue
        if _is_other_branch(finding, findings):
            continue
        yield finding


def _is_other_branch(finding: Mapping[str, Any], findings: Sequence[Mapping[str, Any]]) -> bool:
    """Where a key takes several types, the one that the value is not even of says nothing."""
    rivals = [f for f in findings if f["loc"][: len(finding["loc"]) - 1] == finding["loc"][:-1]]
    step = str(finding["loc"][-1]) if finding["loc"] else ""
    names_a_type = "[" in step or step[:1].isupper()
    mistyped = finding["type"] in _MISTYPED
    return names_a_type and mistyped and any(f["type"] not in _MISTYPED for f in rivals)


def _describe(finding: Mapping[str, Any], root: type[BaseModel]) -> str:
    kind, value, context = finding["type"], finding["input"], finding.get("ctx", {})
    key, types = _follow(root, finding["loc"])
    if kind == "extra_forbidden":
        return _unknown_key(key, finding["loc"], root)
    if kind == "missing":
        choices = _choices(types)
        advice = f"Choose from: {', '.join(choices)}." if choices else "Add it to the study."
        return f"{key} is missing. {advice}"
    if kind == "literal_error":
        return f"{key} cannot be {_shown(value)}. {suggestion(value, _choices(types))}"
    if kind in ("union_tag_invalid", "union_tag_not_found"):
        kinds = [tag for model in _models(types) if (tag := _tag(model)) != "custom"]
        wrong = f"cannot be {_shown(context['tag'])}" if "tag" in context else "is missing"
        return f"{key}.kind {wrong}. {suggestion(context.get('tag', ''), kinds)}"
    if kind == "value_error":
        return f"{key}: {context['error']}" if key else str(context["error"])
    return f"{key} is {_shown(value)}, but {_demand(finding)}"


def _demand(finding: Mapping[str, Any]) -> str:
    context, value = finding.get("ctx", {}), finding["input"]
    if finding["type"] in _EXPECTED:
        return f"must be {_EXPECTED[finding['type']]}."
    if finding["type"] == "too_short":
        return f"needs at least {context['min_length']} entries."
    for name, words in _LIMITS.items():
        if name in context:
            as_percent = name in ("lt", "le") and context[name] == 1 and 1 < value <= 100
            hint = f" For {value:g}%, write {value / 100:g}." if as_percent else ""
            return f"must be {words} {context[name]:g}.{hint}"
    return f"{finding['msg'].replace('Input should', 'must')}."


def _unknown_key(key: str, location: Location, root: type[BaseModel]) -> str:
    name = str(location[-1])
    here = [field for model in _models(_follow(root, location[:-1])[1]) for field in _keys(model)]
    advice = suggestion(name, here)
    homes = [
        table
        for table, field in root.model_fields.items()
        if any(name in _keys(model) for model in _models([field.annotation]))
    ]
    if homes and not advice.startswith("Did you mean"):
        advice = f"It belongs under [{homes[0]}]."
    return f"{key} is not a key of a study. {advice}"


def _follow(root: type[BaseModel], location: Location) -> tuple[str, list[Any]]:
    """The dotted key that a location stands for, and the types found there."""
    key, types = "", [root]
    for step in location:
        types = list(_options(types))
        if tagged := [model for model in _models(types) if _tag(model) == step]:
            types = tagged
        elif isinstance(step, int):
            key, types = f"{key}[{step + 1}]", [arg for t in types for arg in get_args(t)[:1]]
        elif narrowed := _union_branch(types, step):
            types = narrowed
        else:
            key, types = f"{key}.{step}".lstrip("."), list(_inside(types, step))
    return key, types


def _union_branch(types: list[Any], step: str) -> list[Any]:
    """Pydantic names the member of a union that it tried; that is no key of the user's."""
    members = [t for t in types if t is not type(None)]
    if len(members) < 2 or any(step in model.model_fields for model in _models(members)):
        return []
    return [t for t in members if getattr(t, "__name__", "?").lower() in step.lower()] or members


def _inside(types: list[Any], step: str) -> Iterator[Any]:
    for option in types:
        if get_origin(option) is dict:
            yield get_args(option)[1]
    for model in _models(types):
        if step in model.model_fields:
            yield model.model_fields[step].annotation


def _options(types: Sequence[Any]) -> Iterator[Any]:
    """Unions and annotations unwrapped."""
    for option in types:
        origin = get_origin(option)
        if origin is Annotated:
            yield from _options(get_args(option)[:1])
        elif origin in (Union, UnionType):
            yield from _options(get_args(option))
        else:
            yield option


def _models(types: Sequence[Any]) -> list[type[BaseModel]]:
    plain = [t for t in _options(types) if get_origin(t) is None]
    return [t for t in plain if isinstance(t, type) and issubclass(t, BaseModel)]


def _keys(model: type[BaseModel]) -> list[str]:
    return [name for name, field in model.model_fields.items() if not field.exclude]


def _tag(model: type[BaseModel]) -> object:
    return model.model_fields["kind"].default if "kind" in model.model_fields else None


def _choices(types: Sequence[Any]) -> list[str]:
    return [str(arg) for t in _options(types) if get_origin(t) is Literal for arg in get_args(t)]


def _shown(value: object) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value)
    text = text.lower() if isinstance(value, bool) else text
    return text if len(text) <= 60 else f"{text[:57]}..."
