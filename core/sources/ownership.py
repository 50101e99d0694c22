"""Gives each bin to the source that dominates it, and the rest to the search for new ones."""

import numpy as np

from ..constants import BINS
from ..numerics.jit import kernel
from ..numerics.records import Bins
from .roster import Roster
from .weights import BinWeights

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
def share_out(roster: Roster, weights: BinWeights, norm: Bins, unexplained: Bins) -> None:
    """Fill each track's `owned`, and write the weight that is left, over the power, to `unexplained`."""
    claims, best = roster.claims, roster.best_share
    for f in range(BINS):
        claims[f], best[f] = 1e-12, 0
    for i in range(roster.count):
        share = roster.tracks[roster.slots[i]].beam.share
        for f in range(BINS):
            claims[f] += _claim(share[f])
            best[f] = max(best[f], share[f])
    for i in range(roster.count):
        track = roster.tracks[roster.slots[i]]
        share, mine = track.beam.share, track.owned
        for f in range(BINS):
            mine[f] = weights.onset[f] + _STEADY_WEIGHT * weights.steady[f]
        if roster.count > 1:
            for f in range(BINS):
                mine[f] *= _claim(share[f]) / claims[f] * min(_ONE, share[f] / _CLEAR_SHARE)
    for f in range(BINS):
        left = max(_ZERO, _ONE - best[f] / (_EXPLAINED_SHARE + _ONE / norm[f]))
        unexplained[f] = (weights.onset[f] + _STEADY_WEIGHT * weights.steady[f]) * weights.inverse_power[f] * left
