"""Quantities that vary slowly with frequency: summed in bands, smoothed onto knots, interpolated back to bins."""

import numpy as np

from ..constants import BINS
from ..jit import kernel

BAND_BINS = 16  # 250 Hz
BANDS = BINS // BAND_BINS
KNOTS = BANDS + 1  # at the bands' edges
_WIDTH_BANDS = 1.5  # the same as a gate of about 0.4 ms either side of lag 0
_RAMP = ((np.arange(BAND_BINS) + 0.5) / BAND_BINS).astype(np.float32)
_BLUR = np.exp(-0.5 * ((np.arange(BANDS)[:, None] + 0.5 - np.arange(KNOTS)) / _WIDTH_BANDS) ** 2)
_BLUR = np.where(_BLUR > 1e-4, _BLUR, 0).astype(np.float32)


@kernel
def smooth(values: np.ndarray, weights: np.ndarray, knots: np.ndarray) -> None:
    """Gaussian-weighted sums of `values` times `weights` round each knot."""
    knots[:] = 0
    for band in range(BANDS):
        total = np.float32(0)
        for i in range(BAND_BINS):
            f = np.uint64(band * BAND_BINS + i)
            total += values[f] * weights[f]
        for knot in range(KNOTS):
            knots[knot] += total * _BLUR[band, knot]


@kernel
def interpolate(knots: np.ndarray, values: np.ndarray) -> None:
    """Straight lines between the knots, at every bin."""
    for band in range(BANDS):
        start, rise = knots[band], knots[band + 1] - knots[band]
        for i in range(BAND_BINS):
            values[np.uint64(band * BAND_BINS + i)] = start + rise * _RAMP[i]
