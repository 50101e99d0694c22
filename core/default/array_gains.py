"""D(f), the gain that the microphone gives each order, learnt from the direct sound of what it hears."""

import numpy as np

from ..constants import BINS
from ..jit import kernel
from .bands import KNOTS, interpolate

_RATE = 0.03  # a hop, in a band that is well heard
_HALF_SUPPORT = 10.0  # bins
_MOST = 1.3  # a larger gain is a wrong normalisation or noise, and is not followed
_LEAST_OMNI = 0.3  # so that a beam always has a norm


@kernel
def _learn(
    direct: np.ndarray,
    support: np.ndarray,
    harmonics: np.ndarray,
    sums: np.ndarray,
    knots: np.ndarray,
    work: np.ndarray,
    gains: np.ndarray,
    channels: np.ndarray,
) -> None:
    orders = len(gains)
    for n in range(orders):
        for knot in range(KNOTS):
            along = np.float32(0)
            for c in range(n * n, (n + 1) ** 2):
                along += harmonics[c] * direct[0, c, knot]
            rate = _RATE * support[knot] / (support[knot] + _HALF_SUPPORT)
            sums[n, knot] += rate * (along / (2 * n + 1) - sums[n, knot])
    channels[:] = 0
    for n in range(orders):
        for knot in range(KNOTS):
            reference = max(0.5 * (sums[0, knot] + sums[1, knot]), 1e-3)
            knots[knot] = min(max(sums[n, knot] / reference, 0.0 if n else _LEAST_OMNI), _MOST)
        gain, count = gains[n], np.float32(2 * n + 1)
        interpolate(knots, gain, work)
        for f in range(BINS):
            channels[f] += count * gain[f] * gain[f]


class ArrayGains:
    """`gains` is (orders, BINS). `channels` is the squared norm of a plane wave: the channels that really count."""

    def __init__(self, order: int) -> None:
        self.gains = np.ones((order + 1, BINS), np.float32)
        self.channels = np.full(BINS, (order + 1) ** 2, np.float32)
        self._sums = np.ones((order + 1, KNOTS), np.float32)
        self._work = np.zeros(BINS, np.float32)
        self._knots = np.zeros(KNOTS, np.float32)

    def learn(self, direct: np.ndarray, support: np.ndarray, harmonics: np.ndarray) -> None:
        """Move towards the part of a still source's direct sound that lies along its `harmonics`."""
        _learn(direct, support, harmonics, self._sums, self._knots, self._work, self.gains, self.channels)
