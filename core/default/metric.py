"""The norms and the noise that correlations with a residual are measured against."""

import math

import numpy as np

from ..constants import BINS, MAX_ORDER, WINDOW
from ..jit import kernel
from .atoms import FIRST_LAG, LAST_LAG

SEGMENTS = 8  # stretches of delay, each with its own noise level and its own candidate
SEGMENT_LAGS = (LAST_LAG - FIRST_LAG) // SEGMENTS
_ORDERS = MAX_ORDER + 1

METRIC = np.dtype(
    [
        ("overlap", "f8", (_ORDERS, _ORDERS)),  # sum of W D_l^2 D_m^2 / |D y|^2
        ("norm", "f8"),  # of any plane wave
        ("hidden", "f8"),  # the part of `norm` along the direct sound, averaged over directions
        ("curvature", "f8"),  # the norm of a plane wave's derivative by angle
        ("mean_omega", "f8"),  # in radians a sample
        ("mean_square_omega", "f8"),
        ("noise", "f8", (SEGMENTS,)),  # the variance of a correlation with an atom of unit norm
        ("clutter", "f8", (SEGMENTS,)),  # the same at positive lags, where weak echoes add to it
    ],
    align=True,
)


@kernel
def measure_norms(
    trust: np.ndarray, gains: np.ndarray, channels: np.ndarray, cross_term_share: float, metric: np.void
) -> None:
    """Fill the fields of `metric` that depend on the weights alone."""
    scale = 2 / WINDOW
    metric["curvature"] = metric["hidden"] = 1e-12
    for n in range(len(gains)):
        power = np.float32(0)
        for f in range(BINS):
            power += trust[f] * gains[n, f] ** 2
        metric["curvature"] += scale * power * (2 * n + 1) * n * (n + 1) / 2
        for m in range(n + 1):
            total = np.float32(0)
            for f in range(BINS):
                total += trust[f] * (gains[n, f] * gains[m, f]) ** 2 / channels[f]
            metric["overlap"][n, m] = metric["overlap"][m, n] = scale * total * (1 - min(0.8 * cross_term_share, 0.9))
        metric["hidden"] += metric["overlap"][n, n] * (2 * n + 1)
    norm = first = second = np.float32(1e-9)
    for f in range(BINS):
        weight, omega = trust[f] * channels[f], np.float32(f) * np.float32(math.pi / BINS)
        norm += weight
        first += weight * omega
        second += weight * omega * omega
    metric["norm"], metric["mean_omega"], metric["mean_square_omega"] = scale * norm, first / norm, second / norm


@kernel
def measure_noise(lags: np.ndarray, energy: np.ndarray, metric: np.void) -> None:
    """Fill `energy` with the residual's at each lag, and `metric` with its noise and clutter."""
    energy[:] = 0
    for c in range(len(lags)):
        line = lags[c]
        for t in range(WINDOW):
            energy[t] += line[t] * line[t]
    dimensions = max(metric["norm"] - metric["hidden"], 1e-12)
    for segment in range(SEGMENTS):
        start = max(FIRST_LAG + segment * SEGMENT_LAGS - SEGMENT_LAGS // 2, FIRST_LAG)
        stop = min(start + 2 * SEGMENT_LAGS, BINS)
        before, after = energy[WINDOW - stop : WINDOW - start], energy[start:stop]
        noise = clutter = np.float32(0)
        for t in range(stop - start):
            noise += before[t]
            clutter += after[t]
        metric["noise"][segment] = noise / ((stop - start) * dimensions) + 1e-14
        metric["clutter"][segment] = clutter / ((stop - start) * dimensions) + 1e-14


@kernel
def segment_of(delay: float) -> int:
    """The stretch of delay that holds `delay`."""
    return min(max(int((delay - FIRST_LAG) / SEGMENT_LAGS), 0), SEGMENTS - 1)


@kernel
def hidden_part(a: np.ndarray, b: np.ndarray, order: int, metric: np.void) -> float:
    """The unseen part of the inner product of two vectors, given each one's product with the direct sound by order."""
    overlap, total = metric["overlap"], 0.0
    for n in range(order + 1):
        for m in range(order + 1):
            total += a[n] * overlap[n, m] * b[m]
    return total
