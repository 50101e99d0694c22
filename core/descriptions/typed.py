"""Users' values checked against types, by msgspec, with errors that name the key, the cause and the cure."""

import contextlib
import difflib
import re
from collections.abc import Collection
from typing import Annotated, Any

import msgspec
from msgspec import inspect as types

from ..errors import InputError

_PATH = re.compile(r" - at `\$(.*)`$")
_PATH_STEP = re.compile(r"\.(\w+)|\[(\d+)\]")
_SHOWN_CHARACTERS = 80

Azimuth = Annotated[float, msgspec.Meta(ge=-360, le=360)]
Elevation = Annotated[float, msgspec.Meta(ge=-90, le=90)]


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of the tables in users' files. A key that is not one of its fields is refused."""


def convert(value: object, kind: Any, where: object = "") -> Any:
    """`value` as the type `kind`. Numbers may come as text, and words from a list in any letter case.

    Args:
        value: What a file's parser or a caller gave.
        kind: A type that msgspec knows.
        where: The file or the option, for the message.

    Raises:
        InputError: If it does not fit.
    """
    info = types.type_info(kind)
    try:
        return msgspec.convert(_as_typed(value, info), kind, strict=False)
    except msgspec.ValidationError as error:
        path = found[1] if (found := _PATH.search(str(error))) else ""
        raise InputError(_explained(value, info, _PATH_STEP.findall(path), str(where))) from error


def check_keys(keys: Collection[str], known: Collection[str], where: object) -> None:
    """Raises InputError for an unknown key, and names the nearest right one."""
    if complaint := _unknown_key(keys, known):
        raise InputError(f"{where}: {complaint}")


def _unknown_key(keys: Collection[str], known: Collection[str]) -> str:
    for key in keys:
        if key not in known:
            nearest = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
            cure = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
            return f"unknown key {key!r}; {cure}"
    return ""


def _plain_type(info: Any) -> Any:
    """Return a type without its metadata, and without the None of an optional value."""
    while isinstance(info, types.Metadata | types.UnionType):
        info = info.type if isinstance(info, types.Metadata) else info.types[0]
    return info


def _field_types(info: Any) -> dict[str, Any]:
    return {field.encode_name: field.type for field in info.fields}


def _as_typed(value: Any, info: Any) -> Any:
    info = _plain_type(info)
    if isinstance(info, types.LiteralType) and isinstance(value, str):
        return value.strip().lower()
    if isinstance(info, types.IntType | types.FloatType) and isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float(value)  # People also type .5 and +3, which JSON's rules forbid.
    if isinstance(info, types.StructType) and isinstance(value, dict):
        return {key: _as_typed(item, _field_types(info).get(key)) for key, item in value.items()}
    if isinstance(info, types.ListType) and isinstance(value, list):
        return [_as_typed(item, info.item_type) for item in value]
    return value


def _explained(value: Any, info: Any, steps: list[tuple[str, str]], where: str) -> str:
    """Follow msgspec's path to the value that it refused, and say what that should be."""
    key = ""
    for name, index in steps:
        info = _plain_type(info)
        if name:
            where += f", {key}" if key else ""
            key = name
            value = value[name]
            info = _field_types(info)[name]
        else:
            value = value[int(index)]
            info = info.item_type
            item = key.removesuffix("s") if isinstance(_plain_type(info), types.StructType) else f"{key}, item"
            key = f"{item} {int(index) + 1}"
    table = _plain_type(info)
    if isinstance(table, types.StructType) and isinstance(value, dict):
        where += f", {key}" if key else ""
        missing = (field for field in table.fields if field.required and field.encode_name not in value)
        complaints = (f"{field.encode_name} is missing; give {_expected(field.type)}" for field in missing)
        complaint = _unknown_key(value, _field_types(table)) or next(complaints)
    else:
        shown = f"{key} = " * bool(key) + repr(value)[:_SHOWN_CHARACTERS]
        complaint = f"{shown} will not do; use {_expected(info)}"
    return f"{where}: {complaint}" if where else complaint


def _expected(info: Any) -> str:
    info = _plain_type(info)
    if isinstance(info, types.LiteralType):
        return f"one of {', '.join(map(str, info.values))}"
    if isinstance(info, types.IntType | types.FloatType):
        number = "a whole number" if isinstance(info, types.IntType) else "a number"
        return number if info.ge is None else f"{number} from {info.ge:g} to {info.le:g}"
    if isinstance(info, types.StructType):
        return f"a table with the keys {', '.join(_field_types(info))}"
    if isinstance(info, types.ListType):
        least = info.min_length or 0
        count = least if least == info.max_length else f"{least} to {info.max_length}"
        return f"a list of {count} items, each {_expected(info.item_type)}"
    return "true or false" if isinstance(info, types.BoolType) else "text in quotes"
