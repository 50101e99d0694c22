"""Transforms along the rows of float32 arrays, callable from kernels.

Spectra are kept as (2, channels, BINS), real parts apart from imaginary ones, because that vectorises.
"""

from typing import Any

import numpy as np
import rocket_fft

from .constants import BINS, WINDOW
from .jit import kernel

_ROWS = np.array([1], np.int64)
_UNSCALED: Any = np.float32(1)
_INVERSE_SCALE: Any = np.float32(1 / WINDOW)


def new_spectra(channels: int) -> np.ndarray:
    """Zeroed spectra."""
    return np.zeros((2, channels, BINS), np.float32)


def new_scratch(channels: int) -> np.ndarray:
    """The interleaved buffer that the transforms work in."""
    return np.zeros((channels, BINS + 1), np.complex64)


@kernel
def forward(signals: np.ndarray, scratch: np.ndarray, spectra: np.ndarray) -> None:
    """Transform (channels, WINDOW) `signals` into `spectra`."""
    rocket_fft.r2c(signals, scratch, _ROWS, True, _UNSCALED, 1)
    for c in range(len(signals)):
        pairs, real, imag = scratch[c].view(np.float32), spectra[0, c], spectra[1, c]
        for f in range(BINS):
            real[f] = pairs[2 * f]
            imag[f] = pairs[2 * f + 1]


@kernel
def inverse(spectra: np.ndarray, scratch: np.ndarray, signals: np.ndarray) -> None:
    """Transform `spectra` into (channels, WINDOW) `signals`, scaled so that a flat spectrum of 1 peaks at 1.

    The two may share their memory.
    """
    for c in range(len(signals)):
        pairs, real, imag = scratch[c].view(np.float32), spectra[0, c], spectra[1, c]
        for f in range(BINS):
            pairs[2 * f] = real[f]
            pairs[2 * f + 1] = imag[f]
        scratch[c, BINS] = 0
    rocket_fft.c2r(scratch, signals, _ROWS, False, _INVERSE_SCALE, 1)
