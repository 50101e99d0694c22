"""Follows a loudspeaker whose clock is not the microphone's.

Its sound slides against the reference, and a regression over ten seconds would blur. So the taps slide with it: each
bin's phase is turned, and its envelope is read between the frames. A slip shows as an error in quadrature with the
prediction, which grows with frequency. A Kalman filter makes a delay and a drift of that, and trusts each frame as far
as the loudspeaker stands out in it.
"""

import cmath
import math

import numpy as np

from ...constants import HOP, WINDOW
from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH, Lane, Lanes
from ...numerics.records import Record, wipe
from .residual import Band

NODES = 4  # An envelope is read from this many frames.
# From hop to hop, a bin turns by a quarter for each step up in frequency. These undo that, for each delay in hops.
_QUARTERS = 1j ** np.outer(np.arange(4), np.arange(WIDTH))
_QUARTERS_RE = _QUARTERS.real.round().astype(np.float32)
_QUARTERS_IM = _QUARTERS.imag.round().astype(np.float32)
_PER_PPM = 1e-6 * HOP / WINDOW  # Delays are in windows, and drifts in windows a hop.
_FIRST_DRIFT_VARIANCE = (60 * _PER_PPM) ** 2
_DRIFT_WANDER = (0.02 * _PER_PPM) ** 2  # These are added each hop: crystals warm up, and drivers resample unevenly.
_YOUNG_DRIFT_WANDER = (10 * _PER_PPM) ** 2
_YOUNG_HOPS = 50.0
_DELAY_WANDER = (0.001 / WINDOW) ** 2
_DEPENDENT_BINS = 30.0  # Overlapping windows and neighbouring bins repeat each other about this often.


class Drift(Record):
    """How far the loudspeaker has slid since the start, and how fast it does."""

    delay: float
    drift: float
    delay_variance: float
    drift_variance: float
    covariance: float
    slip_sum: float  # This frame's slip, times `slip_weight`.
    slip_weight: float
    turn: Lane  # The phase of the delay, for the lane that is being worked on.


def start(drift: Drift) -> None:
    """Begin with a drift that is likely none, but may be that of two crystals."""
    drift.drift_variance = _FIRST_DRIFT_VARIANCE


@kernel
def move_on(drift: Drift, hops: int) -> None:
    """Let that many hops pass. The clocks run on while nothing is played."""
    drift.delay += hops * drift.drift
    drift.delay_variance += hops * (2 * drift.covariance + hops * drift.drift_variance + _DELAY_WANDER)
    drift.covariance += hops * drift.drift_variance
    drift.drift_variance += hops * _DRIFT_WANDER


@kernel
def fill_turn(drift: Drift, lane: int) -> None:
    """Fill `turn` for that lane."""
    step = cmath.exp(-2j * math.pi * drift.delay)
    turn = cmath.exp(-2j * math.pi * drift.delay * lane * WIDTH)
    for f in range(WIDTH):
        drift.turn.re[f] = turn.real
        drift.turn.im[f] = turn.imag
        turn *= step


@kernel
def delay_envelopes(played: np.ndarray, hop: int, delay_hops: float, out: Lanes) -> None:
    """Fill `out` with each reference's frame that long before `hop`, from a ring of (frames, references).

    The weights are Lagrange's. The phase is that of no delay, so that `turn` alone sets it.
    """
    first = max(int(delay_hops) - 1, 0)
    for reference in range(len(out)):
        total = out[reference]
        wipe(total)
        for node in range(first, first + NODES):
            weight = np.float32(1)
            for other in range(first, first + NODES):
                weight *= np.float32(1 if other == node else (delay_hops - other) / (node - other))
            frame = played[(hop - node) % len(played), reference]
            re = _QUARTERS_RE[node % 4]
            im = _QUARTERS_IM[node % 4]
            for f in range(WIDTH):
                total.re[f] += weight * (frame.re[f] * re[f] - frame.im[f] * im[f])
                total.im[f] += weight * (frame.re[f] * im[f] + frame.im[f] * re[f])


@kernel
def add_slip(drift: Drift, band: Band, lane: int) -> None:
    """Take in what a lane's errors say of the delay, just after `predict`."""
    total = np.float32(0)
    weight = np.float32(0)
    for f in range(WIDTH):
        rad_per_window = np.float32(2 * math.pi) * np.float32(lane * WIDTH + f)
        total -= rad_per_window * (band.overlap.im[f] / band.variance[f])
        weight += rad_per_window**2 * (band.predicted[f] / band.variance[f])
    drift.slip_sum += float(total)
    drift.slip_weight += float(weight)


@kernel
def follow(drift: Drift, age_hops: int) -> None:
    """Correct the delay and the drift by this frame's slip, against a regression of that age.

    A young regression takes most of a slip for its own, so the drift must stay open to doubt until it is older.
    """
    drift.drift_variance += _YOUNG_DRIFT_WANDER * math.exp(-age_hops / _YOUNG_HOPS) * (drift.slip_weight > 1)
    weight = drift.slip_weight / _DEPENDENT_BINS
    share = 1 / (1 + weight * drift.delay_variance)
    surprise = share * drift.slip_sum / _DEPENDENT_BINS
    drift.delay += drift.delay_variance * surprise
    drift.drift += drift.covariance * surprise
    drift.drift_variance -= share * weight * drift.covariance**2
    drift.covariance *= share
    drift.delay_variance *= share
    drift.slip_sum = 0.0
    drift.slip_weight = 0.0
