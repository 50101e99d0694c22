"""Gives each bin to the source that dominates it, and the rest to the search for new ones."""

import numpy as np

from ..constants import BINS, WINDOW
from ..input.weights import BinWeights
from ..numerics.jit import kernel
from ..numerics.records import Bins
from .roster import Roster
from .track import Track

_ONE, _ZERO = np.float32(1), np.float32(0)
_STEADY_WEIGHT = np.float32(0.03)  # steady bins are many and reverberant, so onsets prevail wherever there are any
_CLEAR_SHARE = np.float32(0.5)  # with rivals about, a bin of a lower share may be their reverberation
_OWN_SHARE = np.float32(0.9)
_KIND_KEEP, _ENOUGH_STEADY_BINS = 0.97, 1.0
_NEVER_CERTAIN = np.float32(1.02)
_FIRST_LEVEL_BIN = 4  # 62 Hz
_PARSEVAL = 2 / (WINDOW**2 * (0.54**2 + 0.46**2 / 2))  # for a Hamming window
_EXPLAINED_SHARE = np.float32(0.2)  # above chance


@kernel
def _claim(share: np.float32) -> np.float32:
    """Steep near 1, where the wide beams of a low order differ little in what they take but much in what they leave."""
    odds = share / (_NEVER_CERTAIN - min(share, _ONE))
    return odds * odds * odds


@kernel
def _own_part(share: np.float32, claims: np.float32) -> np.float32:
    return _claim(share) / claims * min(_ONE, share / _CLEAR_SHARE)


@kernel
def _measure_level(track: Track, weights: BinWeights, claims: Bins) -> None:
    """The mean square of its beam's output, as far as each bin is its own, and how many bins that is spread over."""
    reference, share, total, squares = track.beam.reference, track.beam.share, 1e-30, 1e-60
    for f in range(np.uint64(_FIRST_LEVEL_BIN), np.uint64(weights.top_bin)):
        power = np.float64(_own_part(share[f], claims[f]) * (reference.re[f] ** 2 + reference.im[f] ** 2))
        total, squares = total + float(power), squares + float(power * power)
    track.mean_square, track.loud_bins = _PARSEVAL * total, total * total / squares


@kernel
def _take_bins(track: Track, weights: BinWeights) -> None:
    """A source of steady sound takes only the onsets that are plainly its own, so that no talker draws it away."""
    share, life, onsets, steady = track.beam.share, track.life, _ZERO, _ZERO
    least = _OWN_SHARE if life.steady_bins > life.onset_bins + _ENOUGH_STEADY_BINS else -_ONE
    for f in range(BINS):
        onset = weights.onset[f] if share[f] > least else _ZERO
        track.owned[f] = onset + _STEADY_WEIGHT * weights.steady[f]
        onsets += onset * share[f]
        steady += _STEADY_WEIGHT * weights.steady[f] * share[f]
    life.onset_bins = _KIND_KEEP * life.onset_bins + float(onsets)
    life.steady_bins = _KIND_KEEP * life.steady_bins + float(steady)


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
        _take_bins(track, weights)
        if roster.count > 1:
            for f in range(BINS):
                mine[f] *= _own_part(share[f], claims[f])
    for i in range(roster.count):
        _measure_level(roster.tracks[roster.slots[i]], weights, claims)
    for f in range(BINS):
        left = max(_ZERO, _ONE - best[f] / (_EXPLAINED_SHARE + _ONE / norm[f]))
        unexplained[f] = (weights.onset[f] + _STEADY_WEIGHT * weights.steady[f]) * weights.inverse_power[f] * left
