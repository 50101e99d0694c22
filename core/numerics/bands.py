"""Quantities that vary slowly with frequency: summed in bands, smoothed onto knots, interpolated back to bins."""

from typing import Annotated

import numpy as np

from ..constants import BINS
from .jit import kernel
from .records import Bins, Record

BAND_BINS = 16  # A band is 250 Hz wide.
BANDS = BINS // BAND_BINS
KNOTS = BANDS + 1  # The knots lie at the bands' edges.
_WIDTH_BANDS = 1.5  # This smoothing equals a gate of about 0.4 ms either side of lag 0.
_REACH_BANDS = 6  # Beyond this many bands from a knot, the Gaussian is under 1e-4.
_BLUR = np.exp(-0.5 * ((np.arange(-_REACH_BANDS, _REACH_BANDS) + 0.5) / _WIDTH_BANDS) ** 2).astype(np.float32)
_RAMP = ((np.arange(BAND_BINS) + 0.5) / BAND_BINS).astype(np.float32)

ONES = np.ones(BINS, np.float32)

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
    """The sums of each band."""

    bands: Annotated[np.ndarray, "f4", BANDS + 2 * _REACH_BANDS]  # There are zeros at both ends.
    smoothed: Bins
    pairs: Bins  # Sums of two bins, then of four and of eight.


@kernel
def _sum_bands(values: Bins, weights: Bins, scratch: BandScratch) -> None:
    """Sum `values` times `weights` in each band.

    It goes pair by pair, because a loop over one band is so short that it is unrolled and not vectorised.
    """
    pairs = scratch.pairs
    fours = BINS // 2
    eights = BINS // 2 + BINS // 4
    for i in range(BINS // 2):
        pairs[i] = values[2 * i] * weights[2 * i] + values[2 * i + 1] * weights[2 * i + 1]
    for i in range(BINS // 4):
        pairs[fours + i] = pairs[2 * i] + pairs[2 * i + 1]
    for i in range(BINS // 8):
        pairs[eights + i] = pairs[fours + 2 * i] + pairs[fours + 2 * i + 1]
    for i in range(BANDS):
        scratch.bands[_REACH_BANDS + i] = pairs[eights + 2 * i] + pairs[eights + 2 * i + 1]


@kernel
def smooth(values: Bins, weights: Bins, knots: Knots, scratch: BandScratch) -> None:
    """Gaussian-weighted sums of `values` times `weights` round each knot."""
    bands = scratch.bands
    _sum_bands(values, weights, scratch)
    for knot in range(KNOTS):
        total = np.float32(0)
        for i in range(2 * _REACH_BANDS):
            total += _BLUR[i] * bands[knot + i]
        knots[knot] = total


@kernel
def keep_band_sums(scratch: BandScratch, sums: ByBand) -> None:
    """Copy out the band sums of the last `smooth`, from before they were blurred."""
    for i in range(BANDS):
        sums[i] = scratch.bands[_REACH_BANDS + i]


@kernel
def interpolate(knots: Knots, values: Bins) -> None:
    """Interpolate linearly from the knots to every bin."""
    for band in range(BANDS):
        start = knots[band]
        rise = knots[band + 1] - knots[band]
        part = values[band * BAND_BINS : (band + 1) * BAND_BINS]
        for i in range(len(part)):  # A constant count would be unrolled.
            part[i] = start + _RAMP[i] * rise


@kernel
def smooth_part(values: Bins, weights: Bins, support: Knots, knots: Knots, scratch: BandScratch) -> None:
    """The weighted local mean, at the `knots` and in `scratch.smoothed`. `support` is what `smooth` makes of ones."""
    smooth(values, weights, knots, scratch)
    for knot in range(KNOTS):
        knots[knot] /= support[knot] + np.float32(1e-6)
    interpolate(knots, scratch.smoothed)


@kernel
def local_mean(values: Bins, knots: Knots, means: Bins, scratch: BandScratch) -> None:
    """Fill `means` with the mean over the two bands beside each knot, which is narrow enough to follow formants."""
    _sum_bands(values, ONES, scratch)
    for knot in range(KNOTS):
        knots[knot] = (scratch.bands[_REACH_BANDS + knot - 1] + scratch.bands[_REACH_BANDS + knot]) * np.float32(
            0.5 / BAND_BINS
        )
    knots[0] += knots[0]
    knots[BANDS] += knots[BANDS]
    interpolate(knots, means)
