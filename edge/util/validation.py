"""Checking a parsed TOML table against a schema, with errors that name the key and the fix."""

import difflib
import json
import types
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec
from msgspec import Struct

from edge.util.errors import BadInputError

Schema = TypeVar("Schema", bound=Struct)


def convert(table: dict[str, Any], schema: type[Schema]) -> Schema:
    """`msgspec.convert`, but reporting every fault at once and in a user's words."""
    raise_all(_table_faults(table, schema, "", schema))
    return msgspec.convert(table, schema)


def raise_all(faults: Iterable[str]) -> None:
    if found := list(faults):
        raise BadInputError("\n".join(found))


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or nothing if none is near."""
    choices, word = list(choices), word.lower()
    extended = [choice for choice in choices if choice.startswith(word + "_")]  # the unit was left off
    nearest = extended or difflib.get_close_matches(word, choices, n=1)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""


def _table_faults(table: Any, schema: type[Struct], path: str, root: type[Struct]) -> Iterator[str]:
    fields = {field.name: field for field in msgspec.structs.fields(schema)}
    known = ", ".join(fields)
    if not isinstance(table, dict):
        yield f"{path.rstrip('.')} must be a table with the keys {known}, not {_show(table)}."
        return
    hints = ""
    for key, value in table.items():
        if key == schema.__struct_config__.tag_field:
            continue
        if key in fields:
            yield from _value_faults(value, fields[key].type, path + key, root)
            continue
        hint = _other_home(key, root) or did_you_mean(key, fields)
        hints += hint
        yield f"{path}{key} is not a known key.{hint or f' The keys here are {known}.'}"
    for name, field in fields.items():
        if field.required and name not in table and f'"{name}"' not in hints:
            yield f"{path}{name} is missing. Add {_wanted(field.type, name)}."


def _value_faults(value: Any, kind: Any, path: str, root: type[Struct]) -> Iterator[str]:
    kind = _without_none(kind)
    if _is_table(kind):
        yield from _table_faults(value, kind, path + ".", root)
    elif choose := _chooser(kind):
        try:
            yield from _table_faults(value, choose(value), path + ".", root)
        except BadInputError as error:
            yield f"{path}.{error}"
    elif get_origin(kind) is dict:
        yield from _named_faults(value, kind, path, root)
    elif get_origin(kind) is tuple and isinstance(value, list):
        for index, item in enumerate(value):
            yield from _value_faults(item, get_args(kind)[0], f"{path}[{index}]", root)
    else:
        try:
            msgspec.convert(value, kind)
        except msgspec.ValidationError:
            is_choice = get_origin(kind) is Literal and isinstance(value, str)
            hint = did_you_mean(value, get_args(kind)) if is_choice else ""
            yield f"{path} cannot be {_show(value)}. Use {_wanted(kind, path)}.{hint}"


def _named_faults(table: Any, kind: Any, path: str, root: type[Struct]) -> Iterator[str]:
    if not isinstance(table, dict) or not all(isinstance(item, dict) for item in table.values()):
        leaf = path.rpartition(".")[2]
        yield f"{path} must give each a name of its own, as in {leaf}.NAME = {{ kind = ..., port = ... }}."
        return
    for name, item in table.items():
        yield from _value_faults(name, get_args(kind)[0], f"a name in {path}", root)
        yield from _value_faults(item, get_args(kind)[1], f"{path}.{name}", root)


def _chooser(kind: Any) -> Any:
    """For a table whose schema depends on what it holds: the function that picks it."""
    return (get_args(kind)[-1].extra or {}).get("section") if get_origin(kind) is Annotated else None


def _other_home(key: str, root: type[Struct]) -> str:
    """A hint for a good key under the wrong heading."""
    homes = [
        f"[{field.name}]"
        for field in msgspec.structs.fields(root)
        if _is_table(kind := _without_none(field.type)) and key in kind.__struct_fields__
    ]
    return f" Did you mean to put it under {' or '.join(homes)}?" if homes else ""


def _wanted(kind: Any, name: str) -> str:
    if get_origin(kind) is Annotated:
        return str(get_args(kind)[-1].description)
    if get_origin(kind) is Literal:
        return " or ".join(map(_show, get_args(kind)))
    return f"a section [{name}]" if _is_table(kind) else f"a section [[{name}]] for each one"


def _without_none(kind: Any) -> Any:
    return get_args(kind)[0] if get_origin(kind) in (Union, types.UnionType) else kind


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct)


def _show(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."
