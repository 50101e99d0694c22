"""The norms and the noise that correlations with a residual are measured against."""

import math
from typing import Annotated

import numpy as np

from ..constants import BINS, FIRST_LAG, LAST_LAG, MAX_HARMONICS, MAX_ORDER, WINDOW
from ..microphone.flatness import Flatness
from ..microphone.response import Microphone
from ..numerics.fourier import Signals
from ..numerics.jit import kernel
from ..numerics.records import Lags, Record, replace
from .gtvv import Gtvv

SEGMENTS = 8  # The delays are cut into segments, each with its own noise level and its own candidate atom.
SEGMENT_LAGS = (LAST_LAG - FIRST_LAG) // SEGMENTS
_MAX_REVEALED = 0.9  # This stays under 1, so that a step along the beam is never too long.

ByOrder = Annotated[np.ndarray, "f4", MAX_ORDER + 1]


class Metric(Record):
    """The norms and noise levels of one source's pursuit. All are sums over the bins, weighted by W."""

    order: int  # The highest order that is searched.
    sharpness_order: int  # The microphone's own order, or one more where the search uses its aliasing.
    rows: int  # The number of rows of the residual.
    harmonic_of: Annotated[np.ndarray, "i8", MAX_HARMONICS]
    flatness: Flatness
    overlap: Annotated[np.ndarray, "f4", MAX_ORDER + 1, MAX_ORDER + 1]  # The sums of D_n^2 D_m^2 / |a|^2.
    norm: float  # The norm of any plane wave.
    hidden: float  # The part of `norm` that lies along the direct sound, averaged over directions.
    unseen: float  # The share of that part which neither the cross terms nor the ripple reveal.
    model_error: float  # The error of the array's model over a wave's amplitude, measured on the direct sound.
    curvature: float  # The norm of a plane wave's derivative by angle.
    mean_omega: float  # The mean frequency, in radians a sample.
    mean_square_omega: float
    omega_variance: float
    noise: Annotated[np.ndarray, "f8", SEGMENTS]  # The variance of a correlation with an atom of unit norm.
    clutter: Annotated[np.ndarray, "f8", SEGMENTS]  # The same at positive lags, where weak echoes add to it.


def set_up(metric: Metric, microphone: Microphone) -> None:
    """Copy what the pursuit must know about the microphone."""
    metric.order = microphone.search_order
    metric.rows = microphone.search_rows
    metric.sharpness_order = microphone.order + (microphone.search_order > microphone.order and microphone.own_rows > 0)
    metric.harmonic_of[:] = microphone.harmonic_of
    replace(metric.flatness, microphone.flatness)


@kernel
def measure_norms(metric: Metric, gtvv: Gtvv, microphone: Microphone) -> None:
    """Fill the fields that do not depend on the residual."""
    scale = 2 / WINDOW
    fit_weights = gtvv.fit_weights
    power = microphone.power
    unseen = 1 - min(gtvv.cross_term_share + gtvv.ripple_share, _MAX_REVEALED)
    metric.hidden = 1e-12
    metric.unseen = unseen
    metric.model_error = math.sqrt(min(gtvv.direct_misfit, 1.0))
    for n in range(metric.order + 1):
        for m in range(n + 1):
            total = np.float32(0)
            for f in range(BINS):
                total += fit_weights[f] * power[n, f] * power[m, f] / microphone.norm[f]
            metric.overlap[n, m] = scale * total * unseen
            metric.overlap[m, n] = scale * total * unseen
        metric.hidden += metric.overlap[n, n] * (2 * n + 1)
    norm = np.float32(1e-9)
    first = norm
    second = norm
    curvature = norm
    for n in range(metric.order + 1):
        count = np.float32(2 * n + 1)
        total = np.float32(0)
        for f in range(BINS):
            weight = fit_weights[f] * count * power[n, f]
            omega = np.float32(f) * np.float32(math.pi / BINS)
            total += weight
            first += weight * omega
            second += weight * omega * omega
        norm += total
        curvature += total * np.float32(n * (n + 1) / 2)
    metric.norm = scale * float(norm)
    metric.curvature = scale * float(curvature)
    metric.mean_omega = float(first / norm)
    metric.mean_square_omega = float(second / norm)
    metric.omega_variance = max(metric.mean_square_omega - metric.mean_omega**2, 0.0)


@kernel
def measure_noise(metric: Metric, lags: Signals, energy: Lags) -> None:
    """Fill `energy` with the residual's energy at each lag, and `metric` with its noise and clutter."""
    for t in range(WINDOW):
        energy[t] = 0
    for c in range(metric.rows):
        for t in range(WINDOW):
            energy[t] += lags[c, t] * lags[c, t]
    dimensions = max(metric.norm - metric.hidden, 1e-12)
    for segment in range(SEGMENTS):
        start = max(FIRST_LAG + segment * SEGMENT_LAGS - SEGMENT_LAGS // 2, FIRST_LAG)
        stop = min(start + 2 * SEGMENT_LAGS, BINS)
        noise = np.float32(0)
        clutter = np.float32(0)
        for t in range(stop - start):
            noise += energy[np.uint64(WINDOW - stop + t)]
            clutter += energy[np.uint64(start + t)]
        metric.noise[segment] = noise / ((stop - start) * dimensions) + 1e-14
        metric.clutter[segment] = clutter / ((stop - start) * dimensions) + 1e-14


@kernel
def segment_of(delay_samples: float) -> int:
    """Return the index of the segment that holds that delay."""
    return min(max(int((delay_samples - FIRST_LAG) / SEGMENT_LAGS), 0), SEGMENTS - 1)


@kernel
def hidden_part(metric: Metric, a: ByOrder, b: ByOrder) -> float:
    """Return the part of two vectors' inner product that the beam hides.

    `a` and `b` hold each vector's product with the direct sound, order by order.
    """
    total = np.float32(0)
    for n in range(metric.order + 1):
        row = np.float32(0)
        for m in range(MAX_ORDER + 1):  # A constant count is quicker, and the extra entries are zero.
            row += metric.overlap[n, m] * b[m]
        total += a[n] * row
    return float(total)
