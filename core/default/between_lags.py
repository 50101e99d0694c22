"""Reading a residual between its samples."""

import numpy as np

from ..jit import kernel

_TAPS, _PHASES, _BEFORE = 16, 32, 7
VALUE, QUADRATURE, SLOPE, QUADRATURE_SLOPE = range(4)


def _interpolators() -> np.ndarray:
    """Short filters that read a signal between its samples: the value, its Hilbert transform and their slopes."""
    omega = np.linspace(0.02, 0.94, 200) * np.pi
    basis = np.exp(1j * np.outer(omega, np.arange(_TAPS) - _BEFORE))
    shift = np.exp(1j * np.outer(omega, np.arange(_PHASES + 1) / _PHASES))
    responses = [1 + 0 * omega, -1j * np.minimum(omega / 0.3, 1), 1j * omega, omega]
    inverse = np.linalg.inv((basis.conj().T @ basis).real + 0.05 * np.eye(_TAPS))
    filters = [inverse @ (basis.conj().T @ (response[:, None] * shift)).real for response in responses]
    return np.ascontiguousarray(np.transpose(filters, (2, 0, 1)), np.float32)


_FILTERS = _interpolators()


@kernel
def read_at(lags: np.ndarray, delay: float, columns: np.ndarray) -> None:
    """The residual at `delay`, into the rows VALUE to QUADRATURE_SLOPE of `columns`."""
    whole = int(delay)
    filters, start = _FILTERS[int((delay - whole) * _PHASES + 0.5)], np.uint64(whole - _BEFORE)
    for c in range(len(lags)):
        value = quadrature = slope = quadrature_slope = np.float32(0)
        for i in range(_TAPS):
            sample = lags[c, start + np.uint64(i)]
            value += filters[VALUE, i] * sample
            quadrature += filters[QUADRATURE, i] * sample
            slope += filters[SLOPE, i] * sample
            quadrature_slope += filters[QUADRATURE_SLOPE, i] * sample
        columns[VALUE, c], columns[QUADRATURE, c] = value, quadrature
        columns[SLOPE, c], columns[QUADRATURE_SLOPE, c] = slope, quadrature_slope
