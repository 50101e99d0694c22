"""Finds mains hum, which reaches the channels by wire and so has no direction."""

import numpy as np

from ..constants import BIN_HZ
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record

_TOP_HZ = 4000.0
_REACH_RATIO = (
    3.0  # Hum's lines go on under the noise, up to this many times the frequency of the last that stands out.
)
_CONTRAST_RATIO = np.float32(
    2.5
)  # A line stands out if it has this many times the power that lies halfway to the next.
_FIRST_LINES = 14  # Enough of the first lines must stand out. A musical tone has fewer overtones this low.
_ENOUGH_LINES = 4
_MAX_MISSED_SEARCHES = 16  # Hum is remembered through this many searches, so that faint hum does not come and go.
_TOP_FORGETTING = 0.98


class Hum(Record):
    """The hum that was found. The frequencies are 0 if there is none."""

    mains_hz: float
    reach_hz: float
    power: float  # The power of the lines that stand out.
    misses: int  # How many searches in a row have found none.


@kernel
def _stands_out(floor: Bins, hz: float, mains_hz: float) -> bool:
    line = round(hz / BIN_HZ)
    below = round((hz - mains_hz / 2) / BIN_HZ)
    above = round((hz + mains_hz / 2) / BIN_HZ)
    return floor[line] > _CONTRAST_RATIO * max(floor[below], floor[above])


@kernel
def find_hum(floor: Bins, hum: Hum) -> None:
    """Look in a noise floor for lines at the multiples of 50 or 60 Hz."""
    best_count = _ENOUGH_LINES - 1
    hum.misses = hum.misses + 1
    hum.power = 0.0
    if hum.misses > _MAX_MISSED_SEARCHES:
        hum.mains_hz = 0.0
        hum.reach_hz = 0.0
    for mains_hz in (50.0, 60.0):
        count = 0
        top_hz = 0.0
        power = 0.0
        for k in range(1, int(_TOP_HZ / mains_hz)):
            if (k <= _FIRST_LINES or k * mains_hz < 1.5 * top_hz) and _stands_out(floor, k * mains_hz, mains_hz):
                count = count + (k <= _FIRST_LINES)
                top_hz = k * mains_hz
                power += float(floor[round(top_hz / BIN_HZ)])
        if count > best_count:
            best_count = count
            hum.misses = 0
            hum.mains_hz = mains_hz
            hum.power = power
            hum.reach_hz = max(_REACH_RATIO * top_hz, _TOP_FORGETTING * hum.reach_hz)
