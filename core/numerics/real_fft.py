"""Real FFTs along the rows of an array, into memory that is already there.

Kernels use rocket-fft, which cannot be called from Python. So without the JIT, SciPy's copy of the same library serves.
"""

import numpy as np
import rocket_fft
from numba import extending
from scipy import fft

_ALONG_ROWS = np.array([1], np.int64)


def forward_rows(signals: np.ndarray, spectra: np.ndarray, scale: float) -> None:
    """Fill complex64 `spectra` (rows, size // 2 + 1) from float32 `signals` (rows, size), times float32 `scale`."""
    spectra[:] = scale * fft.rfft(signals)


def inverse_rows(spectra: np.ndarray, signals: np.ndarray, scale: float) -> None:
    """Fill `signals` from `spectra`. A `scale` of 1 / size undoes `forward_rows` with a scale of 1."""
    signals[:] = scale * fft.irfft(spectra, signals.shape[1], norm="forward")


# numba wants an overload's signature to be that of its implementation, so these have no annotations.
@extending.overload(forward_rows)
def _forward_in_kernels(signals, spectra, scale):  # type: ignore[no-untyped-def]
    return lambda signals, spectra, scale: rocket_fft.r2c(signals, spectra, _ALONG_ROWS, True, scale, 1)


@extending.overload(inverse_rows)
def _inverse_in_kernels(spectra, signals, scale):  # type: ignore[no-untyped-def]
    return lambda spectra, signals, scale: rocket_fft.c2r(spectra, signals, _ALONG_ROWS, False, scale, 1)
