"""The microphones of an ODAS configuration, which is written in libconfig's syntax."""

import math
import re
from pathlib import Path
from typing import Any

from ..constants import MAX_CHANNELS
from ..errors import InputError
from ..microphone.open_array import FARTHEST_M, Capsule, OpenArray, Point
from .user_toml import read_text

_TOKEN = re.compile(r'(\s+|(?:#|//)[^\n]*|/\*.*?(?:\*/|\Z))|"(?:[^"\\]|\\.)*+"?|[-+.\w*]+|.', re.DOTALL)
_CLOSERS = {"{": "}", "(": ")", "[": "]"}
_DEEPEST = 16


class _Parser:
    """Groups become dicts with lower-case keys, lists and arrays lists, and numbers floats. All else is text."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = read_text(path)
        self._tokens = (token for token in _TOKEN.finditer(self._text) if not token[1])
        self._advance()

    def _advance(self) -> None:
        found = next(self._tokens, None)
        self._token, self._at = (found[0], found.start()) if found else ("", len(self._text))

    def _refuse(self, wanted: str) -> InputError:
        if not self._token:
            return InputError(
                f"{self._path} ends where {wanted} should follow, so it is cut short: copy it again, whole"
            )
        line = self._text.count("\n", 0, self._at) + 1
        return InputError(f"{self._path}, line {line}: {self._token[:40]!r} is not ODAS's syntax; write {wanted} there")

    def _take(self, pattern: str, wanted: str) -> str:
        if not re.fullmatch(pattern, token := self._token, re.DOTALL):
            raise self._refuse(wanted)
        self._advance()
        return token

    def group(self, closer: str = "", depth: int = 0) -> dict[str, Any]:
        """The settings up to `closer`, or to the end."""
        settings = {}
        while self._token != closer:
            name = self._take(r"[A-Za-z*][-\w*]*", f"a name or {closer}" if closer else "a name")
            self._take("[=:]", "= or :")
            settings[name.lower()] = self._value(depth)
            if self._token in (";", ","):
                self._advance()
        return settings

    def _value(self, depth: int) -> Any:
        if depth > _DEEPEST:
            raise self._refuse("fewer brackets")
        token = self._take(r'[{(\[]|".*"|[-+.\w]+', "a value")
        if closer := _CLOSERS.get(token):
            inner = self.group(closer, depth + 1) if token == "{" else self._items(closer, depth + 1)
            self._advance()
            return inner
        while token.startswith('"') and self._token.startswith('"'):
            self._advance()
        try:
            return float(token.removesuffix("L"))
        except ValueError:
            return token

    def _items(self, closer: str, depth: int) -> list[Any]:
        items = []
        while self._token != closer:
            items.append(self._value(depth))
            if self._token != closer:
                self._take(",", f"a comma or {closer}")
        return items


def _setting(settings: Any, *names: str) -> Any:
    for name in names:
        settings = settings.get(name) if isinstance(settings, dict) else None
    return settings


def _point(value: Any) -> Point | None:
    is_point = isinstance(value, list) and len(value) == 3
    return tuple(value) if is_point and all(type(part) is float and math.isfinite(part) for part in value) else None


def _capsule(microphone: Any, where: str) -> Capsule:
    if not (position_m := _point(_setting(microphone, "mu"))):
        raise InputError(f"{where} has no position: write mu = (x, y, z); in metres")
    if (farthest := max(map(abs, position_m))) > FARTHEST_M:
        raise InputError(f"{where} is {farthest:g} m out, past the limit of {FARTHEST_M:g}: mu must be in metres")
    return Capsule(position_m, facing=_point(_setting(microphone, "direction")) or (0.0, 0.0, 0.0))


def load_odas_array(path: Path) -> OpenArray:
    """Read `general.mics` as omnis on the channels of `mapping.map`, and pass over ODAS's other settings."""
    settings = _Parser(path).group()
    microphones = _setting(settings, "general", "mics")
    numbers = _setting(settings, "mapping", "map")
    if not isinstance(microphones, list) or not 0 < len(microphones) <= MAX_CHANNELS:
        raise InputError(
            f"{path} has no list general.mics of 1 to {MAX_CHANNELS} microphones: "
            "give the whole .cfg file that odaslive takes"
        )
    capsules = tuple(_capsule(entry, f"{path}, microphone {i}") for i, entry in enumerate(microphones, 1))
    numbers = list(range(1, len(capsules) + 1)) if "mapping" not in settings else numbers
    is_list = isinstance(numbers, list) and all(number in range(1, MAX_CHANNELS + 1) for number in numbers)
    if not is_list or not len(set(numbers)) == len(numbers) == len(capsules):
        raise InputError(
            f"{path}: mapping.map must name {len(capsules)} different channels from 1, one for each of mics"
        )
    channels = _setting(settings, "raw", "nchannels")
    device_channels = int(channels) if channels in range(1, MAX_CHANNELS + 1) else 0
    return OpenArray(str(path), capsules, tuple(int(number) - 1 for number in numbers), device_channels)
