"""The paper's estimator of the frequency-domain velocity vector (its section 3)."""

import numpy as np

from .. import fourier
from ..constants import BINS, WINDOW
from ..jit import kernel
from .window import SlidingSums

WINDOW_FRAMES = 64  # the paper gives none; this matches its DoA errors
_LEAST_SPREAD = np.float32(1e-5)  # a variance below this share of the mean square is rounding error
_TINY = np.float32(1e-36)


@kernel
def beamform(spectra: np.ndarray, weights: np.ndarray, reference: np.ndarray) -> None:
    """r = w^T b, into (2, BINS) `reference`."""
    for part in range(2):
        out = reference[part]
        out[:] = 0
        for c in range(len(weights)):
            weight, line = weights[c], spectra[part, c]
            if weight != 0:
                for f in range(BINS):
                    out[f] += weight * line[f]


@kernel
def regress(
    spectra: np.ndarray, reference: np.ndarray, closed: np.ndarray, open_: np.ndarray, frames: int, slope: np.ndarray
) -> None:
    """Add a frame to the sums, and regress y = |b|^2 on x = r b* and a constant."""
    share = np.float32(1 / frames)
    for c in range(spectra.shape[1]):
        real, imag, new, old = spectra[0, c], spectra[1, c], open_[c], closed[c]
        for f in range(BINS):
            x_real = reference[0, f] * real[f] + reference[1, f] * imag[f]
            x_imag = reference[1, f] * real[f] - reference[0, f] * imag[f]
            y = real[f] * real[f] + imag[f] * imag[f]
            new[f] += x_real
            new[BINS + f] += x_imag
            new[2 * BINS + f] += y
            new[3 * BINS + f] += x_real * x_real + x_imag * x_imag
            new[4 * BINS + f] += x_real * y
            new[5 * BINS + f] += x_imag * y
        slope_real, slope_imag = slope[0, c], slope[1, c]
        for f in range(BINS):
            x_real, x_imag = new[f] + old[f], new[BINS + f] + old[BINS + f]
            mean_y = (new[2 * BINS + f] + old[2 * BINS + f]) * share
            square = new[3 * BINS + f] + old[3 * BINS + f]
            spread = square - (x_real * x_real + x_imag * x_imag) * share
            scale = np.float32(1) / spread if spread > _LEAST_SPREAD * square + _TINY else np.float32(0)
            slope_real[f] = (new[4 * BINS + f] + old[4 * BINS + f] - x_real * mean_y) * scale
            slope_imag[f] = (x_imag * mean_y - new[5 * BINS + f] - old[5 * BINS + f]) * scale


class VelocityVector:
    """The GTVV for one reference beam. Each frame keeps the beam that it arrived under."""

    def __init__(self, channels: int, usable_bins: int) -> None:
        self.lags = np.zeros((channels, WINDOW), np.float32)
        self.sums = SlidingSums((channels, 6 * BINS), WINDOW_FRAMES)
        self._usable_bins = usable_bins
        self._reference = np.zeros((2, BINS), np.float32)
        self._slope = fourier.new_spectra(channels)
        self._scratch = fourier.new_scratch(channels)

    def add(self, spectra: np.ndarray, weights: np.ndarray) -> None:
        """Slide the window on by a frame."""
        beamform(spectra, weights, self._reference)
        frames = self.sums.begin_frame()
        regress(spectra, self._reference, self.sums.closed, self.sums.open, frames, self._slope)

    def to_time_domain(self) -> np.ndarray:
        """Refresh and return `lags`, the (channels, WINDOW) matrix V. Negative lags are in its second half."""
        if self._usable_bins < BINS:
            self._slope[:, :, self._usable_bins :] = 0
        fourier.inverse(self._slope, self._scratch, self.lags)
        return self.lags
