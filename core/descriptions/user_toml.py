"""TOML files as people type and save them."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..errors import InputError

MAX_FILE_BYTES = 256 * 1024
_MAX_LINE = 8192  # the parser takes quadratic time over a dotted key
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_HINTS = (
    (_UNDECODED, "save it as UTF-8"),
    (r"[\u2018\u2019\u201c-\u201e]", "use straight quotes"),
    (r"[\u2212\u2013]", "use a plain - for minus"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "use a point for decimals, and quotes round a list of numbers"),
    (r'"[^"]*\\', "put a path with backslashes in single quotes"),
    (r"", "write key = value, with text in double quotes"),
)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding or "utf-8-sig", errors="replace").rstrip("\0\x1a")
    return re.sub(r"\r+\n?", "\n", text)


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


def read_text(path: Path) -> str:
    """A settings file, whichever way an editor saved it. Raises InputError if it is absent or too large."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}; check the path and its permissions") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over {MAX_FILE_BYTES // 1024} KiB, too large for a settings file: check the path")
    return _decode(data)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table, with plain keys. Raises InputError with the line and the cure."""
    # Text pasted from a web page has no-break spaces. They are made plain where they are not part of a string.
    lines = [re.sub(r"""("[^"]*"|'[^']*')|\xa0""", lambda m: m[1] or " ", line) for line in read_text(path).split("\n")]
    if max(map(len, lines)) > _MAX_LINE:
        raise InputError(f"{path} has a line of over {_MAX_LINE} characters: break it up")
    try:
        return _lowered(tomllib.loads("\n".join(lines)), path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        line = lines[int(at[1]) - 1].strip()[:80] if (at := re.search(r"at line (\d+)", str(error))) else ""
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
        raise InputError(f"{path} is not valid TOML: {error}{f' in {line!r}' if line else ''}; {hint}") from error


def check_keys(table: Collection[str], known: Collection[str], where: object) -> None:
    """Refuse an unknown key, and name the nearest right one."""
    for key in table:
        if key not in known:
            nearest = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
            cure = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(known)}"
            raise InputError(f"{where}: unknown key {key!r}; {cure}")


def number_in(table: dict[str, Any], key: str, low: float, high: float, where: object) -> float:
    """A required number within bounds."""
    if key not in table:
        raise InputError(f"{where}: {key} is missing; add it, as a number from {low:g} to {high:g}")
    if type(value := table[key]) not in (int, float) or not low <= value <= high:
        raise InputError(
            f"{where}: {key} = {value!r} will not do; use a number from {low:g} to {high:g}, without quotes"
        )
    return float(value)


def word_in(table: dict[str, Any], key: str, choices: Collection[str], where: object, default: str = "") -> str:
    """One of `choices`, in any letter case."""
    if (word := str(table.get(key, default)).strip().lower()) not in choices:
        problem = f"{key} = {table[key]!r} will not do" if key in table else f"{key} is missing"
        raise InputError(f"{where}: {problem}; use one of {', '.join(choices)}")
    return word
