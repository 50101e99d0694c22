"""A packed frame's sources as JSON, byte for byte as orjson writes the objects, in a fraction of the time."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import orjson

from ..numerics.jit import kernel
from .frame import Arrival, PackedFrame, arrivals_of
from .writing import put

_MOST_BYTES = 640  # of one arrival, with the longest name
_UNIT = 10_000  # no published value has more than four decimals
_LARGEST, _TEN = 1e14, np.uint64(10)
_ZERO, _MINUS, _POINT, _COMMA, _OPEN, _CLOSE, _END = b"0-.,[]}"


def _text(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def _keys(*names: str) -> list[np.ndarray]:
    return [_text(f',"{name}":') for name in names]


_ID, _NULL, _TRUE, _FALSE = map(_text, ('{"id":', "null", "true", "false"))
_AZIMUTH, _ELEVATION, _CONFIDENCE = _keys("azimuth_deg", "elevation_deg", "confidence")
_DELAY, _GAIN, _WALL = _keys("delay_ms", "gain", "wall")
_UNCERTAINTY, _DISTANCE, _REFLECTIONS = _keys("uncertainty_deg", "distance_m", "reflections")
_LEVEL, _CHANNEL, _ACTIVE, _STEADY, _NAME = _keys("level_db", "channel", "active", "steady", "name")


@kernel
def _byte(out: np.ndarray, at: int, byte: int) -> int:
    out[at] = byte
    return at + 1


@kernel
def _digits(out: np.ndarray, at: int, value: int) -> int:
    """Unsigned, which spares each division and each index a test of its sign."""
    rest, end, bound = np.uint64(value), at + 1, 10
    while bound <= value:
        end, bound = end + 1, 10 * bound
    for place in range(end - 1, at - 1, -1):
        out[np.uint64(place)], rest = np.uint64(_ZERO) + rest % _TEN, rest // _TEN
    return end


@kernel
def _counter(out: np.ndarray, at: int, key: np.ndarray, value: int) -> int:
    """They count from 1."""
    return _digits(out, put(out, at, key), value) if value > 0 else put(out, put(out, at, key), _NULL)


@kernel
def _number(out: np.ndarray, at: int, key: np.ndarray, value: float) -> int:
    at = put(out, at, key)
    if not abs(value) < _LARGEST:
        return put(out, at, _NULL)
    whole, part = divmod(int(abs(value) * _UNIT + 0.5), _UNIT)
    at = _digits(out, _byte(out, at, _MINUS) if np.float64(value).view(np.int64) < 0 else at, whole)
    end = _digits(out, at, _UNIT + part)
    out[at] = _POINT
    while end > at + 2 and out[end - 1] == _ZERO:
        end -= 1
    return end


@kernel
def _opening(out: np.ndarray, at: int, arrival: Arrival, is_first: bool) -> int:
    at = _digits(out, put(out, at if is_first else _byte(out, at, _COMMA), _ID), arrival.id)
    return _number(out, _number(out, at, _AZIMUTH, arrival.azimuth_deg), _ELEVATION, arrival.elevation_deg)


@kernel
def _write(arrivals: Sequence[Arrival], names: np.ndarray, name_ends: np.ndarray, out: np.ndarray) -> int:
    row, at = 0, _byte(out, 0, _OPEN)
    while row < len(arrivals):
        source = arrivals[row]
        at = _number(out, _opening(out, at, source, row == 0), _CONFIDENCE, source.confidence)
        at = _number(out, _number(out, at, _UNCERTAINTY, source.uncertainty_deg), _DISTANCE, source.distance_m)
        at = _byte(out, put(out, at, _REFLECTIONS), _OPEN)
        for i in range(source.reflection_count):
            echo = arrivals[row + 1 + i]
            at = _number(out, _number(out, _opening(out, at, echo, i == 0), _DELAY, echo.delay_ms), _GAIN, echo.gain)
            at = _byte(out, _counter(out, _number(out, at, _CONFIDENCE, echo.confidence), _WALL, echo.wall), _END)
        at = _counter(out, _number(out, _byte(out, at, _CLOSE), _LEVEL, source.level_db), _CHANNEL, source.channel)
        at = put(out, put(out, at, _ACTIVE), _TRUE if source.is_active else _FALSE)
        at = put(out, put(out, at, _STEADY), _TRUE if source.is_steady else _FALSE)
        at = put(out, put(out, at, _NAME), names[name_ends[source.declared] : name_ends[source.declared + 1]])
        at, row = _byte(out, at, _END), row + 1 + source.reflection_count
    return _byte(out, at, _CLOSE)


@functools.lru_cache(4)
def _spelt(names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """By number, after the null of a source that has none."""
    texts = [orjson.dumps(name) for name in (None, *names)]
    return np.frombuffer(b"".join(texts), np.uint8), np.array([*itertools.accumulate(map(len, texts), initial=0)])


def sources_as_json(frame: PackedFrame) -> bytes:
    """The list."""
    arrivals = arrivals_of(frame)
    out = np.empty(_MOST_BYTES * (len(arrivals) + 1), np.uint8)
    return out[: _write(arrivals, *_spelt(tuple(frame.names)), out)].tobytes()
