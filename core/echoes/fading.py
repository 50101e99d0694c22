"""How much of a late echo a window misses.

An echo brings sound from a little earlier, which is not quite the sound in the window, least of all at an onset or
in a glide. So the GTVV understates late gains, by up to 15 dB. The loss at a delay of one hop can be measured: it
is how well the beam's previous frame matches its present one.
"""

import math

import numpy as np

from ..constants import BINS, HOP
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectrum

# Advancing a frame by a quarter of a window multiplies bin f by j^f.
_TURN_RE = np.tile(np.array([1, 0, -1, 0], np.float32), BINS // 4)
_TURN_IM = np.tile(np.array([0, 1, 0, -1], np.float32), BINS // 4)
_MIN_OVERLAP = 0.15  # This is a click's overlap.
_MAX_OVERLAP = 0.9  # This is a steady tone's.
_LOG_GAIN_LOSS = 0.06  # Reverberation in the beam shrinks every gain by about 0.5 dB.
_FADING_POWER = 1.55  # An onset's loss grows exponentially with delay (power 1), and a window's is Gaussian (power 2).


class Fading(Record):
    """The sums that measure `overlap`: the share of an echo one hop late that the GTVV shows."""

    previous: Spectrum  # The last frame's reference, advanced by a hop.
    matched: Bins
    power: Bins
    overlap: float


@kernel
def measure_overlap(fading: Fading, reference: Spectrum, scale: Bins, fit_weights: Bins, forgetting: float) -> None:
    """Update `fading.overlap` with this frame's reference r.

    In each bin it is sum(scale Re(previous r*)) / sum(scale |r|^2), with sums over frames. The bins are then averaged
    by `fit_weights`.
    """
    old = fading.previous
    matched = fading.matched
    power = fading.power
    decay = np.float32(forgetting)
    total = np.float32(5e-7)
    total_weight = np.float32(1e-6)
    for f in range(BINS):
        real = reference.re[f]
        imag = reference.im[f]
        matched[f] = decay * matched[f] + scale[f] * (old.re[f] * real + old.im[f] * imag) + np.float32(1e-20)
        power[f] = decay * power[f] + scale[f] * (real * real + imag * imag) + np.float32(1e-12)
        old.re[f] = real * _TURN_RE[f] - imag * _TURN_IM[f]
        old.im[f] = real * _TURN_IM[f] + imag * _TURN_RE[f]
        total += fit_weights[f] * matched[f] / power[f]
        total_weight += fit_weights[f]
    fading.overlap = min(max(float(total / total_weight), _MIN_OVERLAP), _MAX_OVERLAP)


@kernel
def make_up_gain(fading: Fading, delay_samples: float) -> float:
    """Return the factor that restores the gain of an echo with that delay."""
    return math.exp(_LOG_GAIN_LOSS - math.log(fading.overlap) * (delay_samples / HOP) ** _FADING_POWER)
