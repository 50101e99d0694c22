"""At first order: the phase between the omni channel and the others, learnt from the direct sound and undone.

Spaced capsules encoded by a plain matrix, or filtered for another radius, put W ahead of X, Y and Z or behind them.
With only four channels, the echoes' directions cannot absorb that.
"""

import math

import numpy as np

from ..constants import BINS
from ..jit import kernel
from .bands import KNOTS, interpolate

_RATE = 0.03  # a hop, in a band that is well heard
_HALF_SUPPORT = 10.0  # bins
_MOST_RAD = 1.5


@kernel
def turn_omni(spectra: np.ndarray, phase_rad: np.ndarray) -> None:
    """Turn channel 0 by a small phase at each bin."""
    real, imag = spectra[0, 0], spectra[1, 0]
    for f in range(BINS):
        half = phase_rad[f] * np.float32(0.5)  # taken for the tangent of the half angle, which needs no trigonometry
        scale = np.float32(1) / (np.float32(1) + half * half)
        cosine, sine = (np.float32(1) - half * half) * scale, (half + half) * scale
        real[f], imag[f] = real[f] * cosine - imag[f] * sine, real[f] * sine + imag[f] * cosine


@kernel
def _learn(
    direct: np.ndarray,
    support: np.ndarray,
    harmonics: np.ndarray,
    work: np.ndarray,
    step: np.ndarray,
    phase: np.ndarray,
) -> None:
    total, change, spare = work[0], work[1], work[2]
    for knot in range(KNOTS):
        real = imag = 0.0
        for c in range(1, 4):
            real += harmonics[c] * direct[0, c, knot]
            imag += harmonics[c] * direct[1, c, knot]
        omni_real, omni_imag = direct[0, 0, knot], direct[1, 0, knot]
        lead = math.atan2(imag * omni_real - real * omni_imag, real * omni_real + imag * omni_imag)
        rate = _RATE * support[knot] / (support[knot] + _HALF_SUPPORT)
        change[knot] = min(max(total[knot] + rate * lead, -_MOST_RAD), _MOST_RAD) - total[knot]
        total[knot] += change[knot]
    interpolate(change, step, spare)
    interpolate(total, phase, spare)


class OmniPhase:
    """New frames are to be turned by `phase_rad`, and sums of earlier frames by each step."""

    def __init__(self) -> None:
        self.phase_rad = np.zeros(BINS, np.float32)
        self._step_rad = np.zeros(BINS, np.float32)
        self._work = np.zeros((3, BINS), np.float32)

    def learn(self, direct: np.ndarray, support: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
        """Move towards the phase that aligns a still source's direct sound, and return the step."""
        _learn(direct, support, harmonics, self._work, self._step_rad, self.phase_rad)
        return self._step_rad
