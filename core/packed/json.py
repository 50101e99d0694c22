"""A packed frame's sources as the very JSON that their objects would give."""

import math
from collections.abc import Sequence

import numpy as np

from ..numerics.jit import kernel
from .bytes import constant, put
from .frame import Arrival

_MOST_BYTES = 400  # of one arrival
_ID, _NULL, _OPEN, _CLOSE = map(constant, (b',{"id":', b"null", b',"reflections":[', b'],"level_db":'))
_AZIMUTH, _ELEVATION, _CONFIDENCE, _UNCERTAINTY, _DISTANCE, _DELAY, _GAIN, _CHANNEL = (
    constant(b',"%s":' % name)
    for name in b"azimuth_deg elevation_deg confidence uncertainty_deg distance_m delay_ms gain channel".split()
)
_ZERO, _MINUS, _POINT, _END = b"0-.}"
_SCALE = 10_000  # no value is published with more than four decimals


@kernel
def _whole(out: np.ndarray, at: int, value: int) -> int:
    end, rest = at + 1, value // 10
    while rest:
        end, rest = end + 1, rest // 10
    for place in range(end - 1, at - 1, -1):
        out[place], value = _ZERO + value % 10, value // 10
    return end


@kernel
def _field(out: np.ndarray, at: int, key: np.ndarray, value: float) -> int:
    at = put(out, at, key)
    if not abs(value) < 1e14:
        return put(out, at, _NULL)
    out[at], scaled = _MINUS, int(abs(value) * _SCALE + 0.5)
    at = _whole(out, at + (math.copysign(1.0, value) < 0), scaled // _SCALE)
    end = _whole(out, at, _SCALE + scaled % _SCALE)  # its leading 1 keeps the zeros, and then becomes the point
    out[at] = _POINT
    while end > at + 2 and out[end - 1] == _ZERO:
        end -= 1
    return end


@kernel
def _begin(out: np.ndarray, at: int, arrival: Arrival, is_first: bool) -> int:
    at = _whole(out, put(out, at, _ID[int(is_first) :]), arrival.id)
    return _field(out, _field(out, at, _AZIMUTH, arrival.azimuth_deg), _ELEVATION, arrival.elevation_deg)


@kernel
def _write(arrivals: Sequence[Arrival], out: np.ndarray) -> int:
    row, at = 0, 0
    while row < len(arrivals):
        source = arrivals[row]
        at = _field(out, _begin(out, at, source, row == 0), _CONFIDENCE, source.confidence)
        at = _field(out, _field(out, at, _UNCERTAINTY, source.uncertainty_deg), _DISTANCE, source.distance_m)
        at = put(out, at, _OPEN)
        for i in range(source.reflection_count):
            echo = arrivals[row + 1 + i]
            at = _field(out, _begin(out, at, echo, i == 0), _DELAY, echo.delay_ms)
            at = _field(out, _field(out, at, _GAIN, echo.gain), _CONFIDENCE, echo.confidence)
            out[at], at = _END, at + 1
        at = _whole(out, put(out, _field(out, at, _CLOSE, source.level_db), _CHANNEL), source.channel)
        out[at], at, row = _END, at + 1, row + 1 + source.reflection_count
    return at


def sources_json(arrivals: Sequence[Arrival]) -> memoryview:
    """What stands between the brackets of `sources`."""
    out = np.empty(_MOST_BYTES * len(arrivals), np.uint8)
    return out.data[: _write(arrivals, out)]
