"""Reads a residual between its samples, by fractional-delay filters."""

from typing import Annotated

import numpy as np

from .fourier import Signals
from .jit import kernel
from .records import Harmonics, Record

_TAPS = 16
_PHASES = 32
_BEFORE = 7
_Taps = Annotated[np.ndarray, "f4", _TAPS]


class _Filters(Record):
    value: _Taps
    quadrature: _Taps
    slope: _Taps
    quadrature_slope: _Taps


class Reading(Record):
    """Each signal at one delay: its value, its Hilbert transform, and the slopes of both."""

    value: Harmonics
    quadrature: Harmonics
    slope: Harmonics
    quadrature_slope: Harmonics


def _interpolators() -> np.ndarray:
    """Least-squares `_Filters` for each fraction of a sample."""
    omega = np.linspace(0.02, 0.94, 200) * np.pi
    basis = np.exp(1j * np.outer(omega, np.arange(_TAPS) - _BEFORE))
    shift = np.exp(1j * np.outer(omega, np.arange(_PHASES + 1) / _PHASES))
    responses = [1 + 0 * omega, -1j * np.minimum(omega / 0.3, 1), 1j * omega, omega]
    inverse = np.linalg.inv((basis.conj().T @ basis).real + 0.05 * np.eye(_TAPS))
    filters = [inverse @ (basis.conj().T @ (response[:, None] * shift)).real for response in responses]
    return np.ascontiguousarray(np.transpose(filters, (2, 0, 1)), np.float32).reshape(-1).view(_Filters.dtype)


_FILTERS = _interpolators()


@kernel
def read_at(signals: Signals, places: np.ndarray, delay_samples: float, reading: Reading) -> None:
    """Read the first rows of `signals` at that delay. Row i goes to index `places[i]` of `reading`."""
    whole = int(delay_samples)
    filters = _FILTERS[int((delay_samples - whole) * _PHASES + 0.5)]
    start = whole - _BEFORE
    taps = min(_TAPS, signals.shape[1] - start)  # A constant count would be unrolled, and then not vectorised on ARM.
    for row, c in enumerate(places):
        value = np.float32(0)
        quadrature = np.float32(0)
        slope = np.float32(0)
        quadrature_slope = np.float32(0)
        for i in range(taps):
            sample = signals[row, start + i]
            value += filters.value[i] * sample
            quadrature += filters.quadrature[i] * sample
            slope += filters.slope[i] * sample
            quadrature_slope += filters.quadrature_slope[i] * sample
        reading.value[c] = value
        reading.quadrature[c] = quadrature
        reading.slope[c] = slope
        reading.quadrature_slope[c] = quadrature_slope
