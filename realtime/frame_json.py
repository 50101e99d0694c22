"""Frames as JSON lines."""

import orjson

from gtvv.core import Frame


def to_line(frame: Frame, name: str | None = None) -> bytes:
    """One line, newline included. `name` is that of the array, if it has one."""
    return orjson.dumps({**vars(frame), "name": name} if name else frame, option=orjson.OPT_APPEND_NEWLINE)
