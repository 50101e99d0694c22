"""Real FFTs of several channels, callable from kernels."""

from typing import Annotated, Any

import numpy as np

from ..constants import BINS, MAX_HARMONICS, WINDOW
from .jit import kernel
from .real_fft import forward_rows, inverse_rows
from .records import Record, Spectra, Spectrum

BATCH = 8  # This many rows are transformed at a time, so that they stay in the cache.
_UNSCALED: Any = np.float32(1)
_INVERSE_SCALE: Any = np.float32(1 / WINDOW)

Signals = Annotated[np.ndarray, "f4", MAX_HARMONICS, WINDOW]


class Transform(Record):
    """The two sides of an FFT."""

    signals: Signals
    interleaved: Annotated[np.ndarray, "f4", MAX_HARMONICS, 2 * (BINS + 1)]  # Real and imaginary parts take turns.


@kernel
def forward(transform: Transform, count: int, spectra: Spectra) -> None:
    """Transform the first `count` of `transform.signals` into `spectra`."""
    bins = transform.interleaved[:count].view(np.complex64)
    forward_rows(transform.signals[:count], bins, _UNSCALED)
    for c in range(count):
        pairs = transform.interleaved[c]
        line = spectra[c]
        for f in range(BINS):
            line.re[f] = pairs[2 * f]
            line.im[f] = pairs[2 * f + 1]


@kernel
def load(spectrum: Spectrum, transform: Transform, row: int) -> None:
    """Make `spectrum` a row of the next `inverse_of_loaded`."""
    pairs = transform.interleaved[row]
    for f in range(BINS):
        pairs[2 * f] = spectrum.re[f]
        pairs[2 * f + 1] = spectrum.im[f]
    pairs[2 * BINS] = 0
    pairs[2 * BINS + 1] = 0


@kernel
def inverse_of_loaded(transform: Transform, count: int, first: int) -> None:
    """Fill `count` rows of `transform.signals` from `first` on, scaled so that a flat spectrum of 1 peaks at 1."""
    bins = transform.interleaved[:count].view(np.complex64)
    inverse_rows(bins, transform.signals[first : first + count], _INVERSE_SCALE)


@kernel
def inverse(spectra: Spectra, count: int, transform: Transform) -> None:
    """Transform the first `count` of `spectra` into `transform.signals`."""
    for first in range(0, count, BATCH):
        rows = min(BATCH, count - first)
        for row in range(rows):
            load(spectra[first + row], transform, row)
        inverse_of_loaded(transform, rows, first)
