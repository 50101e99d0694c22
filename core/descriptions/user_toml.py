"""TOML files as people type and save them."""

import io
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError

MAX_FILE_BYTES = 256 * 1024
_MAX_LINE_CHARACTERS = 8192  # The parser takes quadratic time over a dotted key.
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_HINTS = (
    (_UNDECODED, "save it as UTF-8"),
    (r"[\u2018\u2019\u201c-\u201e]", "use straight quotes"),
    (r"[\u2212\u2013]", "use a plain - for minus"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "use a point for decimals, and quotes round a list of numbers"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"", "write key = value, with text in double quotes"),
)


def _lowered(value: Any, path: Path) -> Any:
    """Keys in lower case, with underscores for hyphens."""
    if isinstance(value, str) and _UNDECODED in value:
        raise InputError(f"{path} is in an old code page, which makes {value!r} ambiguous: save it as UTF-8")
    if isinstance(value, list):
        return [_lowered(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        if (plain := key.strip().lower().replace("-", "_")) in table:
            raise InputError(f"{path} sets {key!r} twice: keep one")
        table[plain] = _lowered(item, path)
    return table


def as_text(file: io.BufferedReader) -> io.TextIOWrapper:
    """A file in any Unicode encoding and with any line ending, as editors and shells write them."""
    return io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), errors="replace")


def read_text(path: Path) -> str:
    """A settings file, whichever way an editor saved it. Raises InputError if it is absent or too large."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}; check the path and its permissions") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over {MAX_FILE_BYTES // 1024} KiB, too large for a settings file: check the path")
    return as_text(io.BufferedReader(io.BytesIO(data))).read().rstrip("\0\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table, with plain keys. Raises InputError with the line and the cure."""
    # Text pasted from a web page has no-break spaces. They are made plain where they are not part of a string.
    lines = [re.sub(r"""("[^"]*"|'[^']*')|\xa0""", lambda m: m[1] or " ", line) for line in read_text(path).split("\n")]
    if max(map(len, lines)) > _MAX_LINE_CHARACTERS:
        raise InputError(f"{path} has a line of over {_MAX_LINE_CHARACTERS} characters: break it up")
    try:
        return _lowered(tomllib.loads("\n".join(lines)), path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        line = lines[int(at[1]) - 1].strip()[:80] if (at := re.search(r"at line (\d+)", str(error))) else ""
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
        raise InputError(f"{path} is not valid TOML: {error}{f' in {line!r}' if line else ''}; {hint}") from error
