"""The paper's estimator of the frequency-domain velocity vector (its section 3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..constants import BINS
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum, wipe
from .window import SlidingSums

WINDOW_FRAMES = 64  # The paper gives no length. This one reproduces its direction errors.
_MIN_SPREAD = np.float32(1e-5)  # A variance below this share of the mean square is rounding error.
_TINY = np.float32(1e-36)


class Moments(Record):
    """One channel's sums over frames, of x = r b* and y = |b|^2."""

    x: Spectrum
    y: Bins
    x_squared: Bins
    x_times_y: Spectrum


@kernel
def beamform(spectra: Spectra, weights: np.ndarray, reference: Spectrum) -> None:
    """r = w^T b, for a real weight on each channel."""
    wipe(reference)
    for c in range(len(weights)):
        weight = weights[c]
        line = spectra[c]
        if weight != 0:
            for f in range(BINS):
                reference.re[f] += weight * line.re[f]
                reference.im[f] += weight * line.im[f]


@kernel
def add_moments(spectra: Spectra, reference: Spectrum, moments: Sequence[Moments]) -> None:
    """Add a frame to each channel's sums."""
    for c in range(len(moments)):
        line = spectra[c]
        sums = moments[c]
        for f in range(BINS):
            x_re = reference.re[f] * line.re[f] + reference.im[f] * line.im[f]
            x_im = reference.im[f] * line.re[f] - reference.re[f] * line.im[f]
            y = line.re[f] * line.re[f] + line.im[f] * line.im[f]
            sums.x.re[f] += x_re
            sums.x.im[f] += x_im
            sums.y[f] += y
            sums.x_squared[f] += x_re * x_re + x_im * x_im
            sums.x_times_y.re[f] += x_re * y
            sums.x_times_y.im[f] += x_im * y


@kernel
def regress(old: Moments, new: Moments, frames: int, slope: Spectrum) -> None:
    """v(f) = cov(x*, y) / var(x) over `frames` frames, whose sums come in two parts: the slope of y on x."""
    share = np.float32(1 / frames)
    for f in range(BINS):
        x_re = new.x.re[f] + old.x.re[f]
        x_im = new.x.im[f] + old.x.im[f]
        mean_y = (new.y[f] + old.y[f]) * share
        square = new.x_squared[f] + old.x_squared[f]
        spread = square - (x_re * x_re + x_im * x_im) * share
        scale = np.float32(1) / spread if spread > _MIN_SPREAD * square + _TINY else np.float32(0)
        slope.re[f] = (new.x_times_y.re[f] + old.x_times_y.re[f] - x_re * mean_y) * scale
        slope.im[f] = (x_im * mean_y - new.x_times_y.im[f] - old.x_times_y.im[f]) * scale


class _Scratch(Record):
    reference: Spectrum
    slope: Spectrum
    transform: fourier.Transform


@kernel
def _add_frame(boxed: Sequence[_Scratch], spectra: Spectra, weights: np.ndarray, moments: Sequence[Moments]) -> None:
    beamform(spectra, weights, boxed[0].reference)
    add_moments(spectra, boxed[0].reference, moments)


@kernel
def _to_lags(
    boxed: Sequence[_Scratch], older: Sequence[Moments], newer: Sequence[Moments], frames: int, bins: int
) -> None:
    slope = boxed[0].slope
    transform = boxed[0].transform
    for first in range(0, len(newer), fourier.BATCH):
        rows = min(fourier.BATCH, len(newer) - first)
        for row in range(rows):
            regress(older[first + row], newer[first + row], frames, slope)
            for f in range(bins, BINS):
                slope.re[f] = 0
                slope.im[f] = 0
            fourier.load(slope, transform, row)
        fourier.inverse_of_loaded(transform, rows, first)


class VelocityVector:
    """The GTVV for one reference beam. Each frame keeps the beam that it arrived under."""

    def __init__(self, channels: int, usable_bins: int, window_frames: int = WINDOW_FRAMES) -> None:
        self.sums = SlidingSums((channels * Moments.dtype.itemsize // 4,), window_frames)
        self._closed: Any = self.sums.closed.view(Moments.dtype)
        self._open: Any = self.sums.open.view(Moments.dtype)
        self._frames = 1
        self._usable_bins = usable_bins
        self._scratch = _Scratch.array(1)
        self._lags = self._scratch[0].transform.signals[:channels]

    def add(self, spectra: Spectra, weights: np.ndarray) -> None:
        """Slide the window on by a frame."""
        self._frames = self.sums.begin_frame()
        _add_frame(self._scratch, spectra, weights, self._open)

    def to_time_domain(self) -> np.ndarray:
        """V = irfft(v), as (channels, WINDOW), valid until the next call. Negative lags are in its second half."""
        _to_lags(self._scratch, self._closed, self._open, self._frames, self._usable_bins)
        return self._lags
