"""Real spherical harmonics in ACN order with N3D weights and no Condon-Shortley sign."""

import math

import numpy as np

from ..constants import MAX_ORDER
from .jit import kernel
from .records import Harmonics
from .vectors import AnyVector, unit


def _recurrence() -> np.ndarray:
    """Coefficients (a, b) of P[n, m] = a z P[n-1, m] - b P[n-2, m]; on the diagonal, a is P[m, m] itself."""
    table = np.zeros((MAX_ORDER + 1, MAX_ORDER + 1, 2))
    for m in range(MAX_ORDER + 1):
        table[m, m, 0] = math.sqrt((2 if m else 1) * math.prod((2 * k + 1) / (2 * k) for k in range(1, m + 1)))
        for n in range(m + 1, MAX_ORDER + 1):
            table[n, m, 0] = math.sqrt((4 * n * n - 1) / (n * n - m * m))
            table[n, m, 1] = table[n, m, 0] * math.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
    return table


_RECURRENCE = _recurrence()


@kernel
def fill_harmonics(order: int, direction: AnyVector, out: Harmonics) -> None:
    """Write y(direction) to the first (order + 1)^2 values of `out`. The direction may have any length."""
    x, y, z = unit(direction)
    cosine = 1.0
    sine = 0.0
    for m in range(order + 1):
        older = 0.0
        legendre = _RECURRENCE[m, m, 0]
        for n in range(m, order + 1):
            if n > m:
                older, legendre = legendre, _RECURRENCE[n, m, 0] * z * legendre - _RECURRENCE[n, m, 1] * older
            out[n * n + n - m] = legendre * sine
            out[n * n + n + m] = legendre * cosine
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y


@kernel
def _fill_rows(order: int, directions: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(directions)):
        fill_harmonics(order, directions[i], out[i])


def n3d_harmonics(directions: np.ndarray, order: int) -> np.ndarray:
    """The harmonics of (..., 3) directions, as float32 (..., channels). Each row's squared norm is `channels`."""
    rows = np.array(directions, np.float64, order="C").reshape(-1, 3)
    out = np.empty((len(rows), (order + 1) ** 2), np.float32)
    _fill_rows(order, rows, out)
    return out.reshape(*np.shape(directions)[:-1], out.shape[1])


@kernel
def dot(a: np.ndarray, b: np.ndarray, count: int) -> np.float32:
    """The inner product of the first `count` values of two float32 vectors, without BLAS and its threads."""
    total = np.float32(0)
    for i in range(count):
        total += a[i] * b[i]
    return total
