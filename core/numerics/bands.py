"""Quantities that vary slowly with frequency: summed in bands, smoothed onto knots, interpolated back to bins."""

from typing import Annotated

import numpy as np

from ..constants import BINS
from .jit import kernel
from .records import Bins, Record

BAND_BINS = 16  # 250 Hz
BANDS = BINS // BAND_BINS
KNOTS = BANDS + 1  # at the bands' edges
_WIDTH_BANDS = 1.5  # the same as a gate of about 0.4 ms either side of lag 0
_REACH = 6  # bands either side of a knot; the Gaussian is under 1e-4 beyond
_BLUR = np.exp(-0.5 * ((np.arange(-_REACH, _REACH) + 0.5) / _WIDTH_BANDS) ** 2).astype(np.float32)
_QUARTERS = BINS // 4

Knots = Annotated[np.ndarray, "f4", KNOTS]


ByBand = Annotated[np.ndarray, "f4", BANDS]


class BandSpectrum(Record):
    """A complex value for each band."""

    re: ByBand
    im: ByBand


class SmoothSpectrum(Record):
    """A complex value at each knot."""

    re: Knots
    im: Knots


class BandScratch(Record):
    """Bins are taken in fours, twice, because strided loads vectorise and short sums do not."""

    quarters: Annotated[np.ndarray, "f4", _QUARTERS + 1]
    bands: Annotated[np.ndarray, "f4", BANDS + 2 * _REACH]  # with zeros at both ends


@kernel
def smooth(values: Bins, weights: Bins, knots: Knots, scratch: BandScratch) -> None:
    """Gaussian-weighted sums of `values` times `weights` round each knot."""
    quarters, bands = scratch.quarters, scratch.bands
    for i in range(_QUARTERS):
        f = 4 * i
        quarters[i] = (
            values[f] * weights[f]
            + values[f + 1] * weights[f + 1]
            + values[f + 2] * weights[f + 2]
            + values[f + 3] * weights[f + 3]
        )
    for i in range(BANDS):
        bands[_REACH + i] = quarters[4 * i] + quarters[4 * i + 1] + quarters[4 * i + 2] + quarters[4 * i + 3]
    for knot in range(KNOTS):
        total = np.float32(0)
        for i in range(2 * _REACH):
            total += _BLUR[i] * bands[knot + i]
        knots[knot] = total


@kernel
def keep_band_sums(scratch: BandScratch, sums: ByBand) -> None:
    """Those of the last `smooth`, before it blurred them."""
    for i in range(BANDS):
        sums[i] = scratch.bands[_REACH + i]


@kernel
def interpolate(knots: Knots, values: Bins, scratch: BandScratch) -> None:
    """Straight lines between the knots, at every bin."""
    quarters = scratch.quarters
    for i in range(BANDS):
        start, step = knots[i], (knots[i + 1] - knots[i]) * np.float32(1 / 4)
        for k in range(4):
            quarters[4 * i + k] = start + np.float32(k) * step
    quarters[_QUARTERS] = knots[BANDS]
    for i in range(_QUARTERS):
        start, step = quarters[i], (quarters[i + 1] - quarters[i]) * np.float32(1 / 4)
        for k in range(4):
            values[4 * i + k] = start + np.float32(k + 0.5) * step
