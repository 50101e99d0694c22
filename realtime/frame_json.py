"""Frames as JSON lines, and back."""

import re
from typing import Any

import msgspec
import orjson

from gtvv.core import Frame
from gtvv.core.descriptions.places import is_a_name

_MAX_ITEMS = 64
_LARGEST_NUMBER = 1e15
_DECIMAL_COMMA = re.compile(rb'":\s*-?\d+,\d')
_DECODER = msgspec.json.Decoder(Frame, strict=False)


def to_line(frame: Frame, label: dict[str, str] | None = None) -> bytes:
    """One line, newline included, with any further fields in `label`."""
    return orjson.dumps(vars(frame) | label if label else frame, option=orjson.OPT_APPEND_NEWLINE)


def from_line(line: bytes) -> Frame:
    """Read a frame from a line of JSON. Raises ValueError if it is not a frame.

    A field that is unknown is passed over, and one that is missing has its default, so any release's recordings open.
    """
    try:
        frame = _DECODER.decode(line)
    except msgspec.ValidationError as error:
        raise ValueError(f"a value is wrong: {error}") from error
    except (msgspec.DecodeError, RecursionError) as error:
        has_commas = line.startswith(b"{") and _DECIMAL_COMMA.search(line)
        raise ValueError("its numbers have decimal commas, not points" if has_commas else "it is not JSON") from error
    _check_limits("the frame", frame)
    return frame


def _check_limits(name: str, value: Any) -> None:
    """Keep what a damaged file holds within what every output can send."""
    if isinstance(value, int | float) and not abs(value) < _LARGEST_NUMBER:
        raise ValueError(f"{name} is {str(value)[:20]}, not a plain number")
    if isinstance(value, str) and not is_a_name(value):
        raise ValueError(f"{name} is {value[:20]!r}, not a short line of text")
    if isinstance(value, tuple):
        if len(value) > _MAX_ITEMS:
            raise ValueError(f"{name} has over {_MAX_ITEMS} items")
        for item in value:
            _check_limits(name, item)
    for field, item in getattr(value, "__dict__", {}).items():
        _check_limits(field, item)
