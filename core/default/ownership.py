"""Gives each bin to the source that dominates it, and the rest to the search for new ones."""

import numpy as np

from ..constants import BINS
from ..jit import kernel
from .weights import ONSET, STEADY

_ONE, _ZERO = np.float32(1), np.float32(0)
_STEADY_WEIGHT = np.float32(0.03)  # steady bins are many and reverberant, so onsets prevail wherever there are any
_CLEAR_SHARE = np.float32(0.5)  # with rivals about, a bin of a lower share may be their reverberation
_NEVER_CERTAIN = np.float32(1.02)
_EXPLAINED_SHARE = np.float32(0.2)  # above chance


@kernel
def _claim(share: np.float32) -> np.float32:
    """Steep near 1, where the wide beams of a low order differ little in what they take but much in what they leave."""
    odds = share / (_NEVER_CERTAIN - min(share, _ONE))
    return odds * odds * odds


@kernel
def share_out(
    weights: np.ndarray,
    inverse_power: np.ndarray,
    channels: np.ndarray,
    shares: np.ndarray,
    slots: np.ndarray,
    owned: np.ndarray,
    unexplained: np.ndarray,
) -> None:
    """Write each active slot's bin weights to its row of `owned`, and those left, over the power, to `unexplained`."""
    claims, onsets, steadies = unexplained, weights[ONSET], weights[STEADY]
    claims[:] = 1e-12
    for slot in slots:
        share = shares[slot]
        for f in range(BINS):
            claims[f] += _claim(share[f])
    for slot in slots:
        share, mine = shares[slot], owned[slot]
        for f in range(BINS):
            mine[f] = onsets[f] + _STEADY_WEIGHT * steadies[f]
        if len(slots) > 1:
            for f in range(BINS):
                mine[f] *= _claim(share[f]) / claims[f] * min(_ONE, share[f] / _CLEAR_SHARE)
    unexplained[:] = 0
    for slot in slots:
        share = shares[slot]
        for f in range(BINS):
            unexplained[f] = max(unexplained[f], share[f])
    for f in range(BINS):
        left = max(_ZERO, _ONE - unexplained[f] / (_EXPLAINED_SHARE + _ONE / channels[f]))
        unexplained[f] = (onsets[f] + _STEADY_WEIGHT * steadies[f]) * inverse_power[f] * left
