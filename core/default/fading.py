"""How much of a late echo a window misses.

An echo brings sound from a little earlier, which is not quite the sound in the window, least of all at an onset or
in a glide. So the GTVV understates late gains, by up to 15 dB. The loss at a delay of one hop can be measured: it
is how well the beam's previous frame matches its present one.
"""

import numpy as np

from ..constants import BINS
from ..jit import kernel

# Moving a frame on by a quarter of a window turns bin f by j^f.
_TURN = np.array([np.tile([1, 0, -1, 0], BINS // 4), np.tile([0, 1, 0, -1], BINS // 4)], np.float32)
_LEAST, _MOST = 0.15, 0.9


@kernel
def measure_overlap(
    reference: np.ndarray,
    weight: np.ndarray,
    inverse_power: np.ndarray,
    trust: np.ndarray,
    keep: float,
    state: np.ndarray,
) -> float:
    """Add a frame to the (4, BINS) `state`, and return the share of an echo one hop late that the GTVV shows."""
    old_real, old_imag, matched, power = state[0], state[1], state[2], state[3]
    decay, total, trusted = np.float32(keep), np.float32(5e-7), np.float32(1e-6)
    for f in range(BINS):
        real, imag, scale = reference[0, f], reference[1, f], weight[f] * inverse_power[f]
        matched[f] = decay * matched[f] + scale * (old_real[f] * real + old_imag[f] * imag) + np.float32(1e-20)
        power[f] = decay * power[f] + scale * (real * real + imag * imag) + np.float32(1e-12)
        old_real[f], old_imag[f] = real * _TURN[0, f] - imag * _TURN[1, f], real * _TURN[1, f] + imag * _TURN[0, f]
        total += trust[f] * matched[f] / power[f]
        trusted += trust[f]
    return min(max(float(total / trusted), _LEAST), _MOST)
