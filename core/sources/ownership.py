"""Gives each bin to the active seat that dominates it."""

import numpy as np

from ..constants import BINS, WINDOW
from ..input.weights import BinWeights
from ..numerics.jit import kernel
from ..numerics.records import Bins
from .seat import NEW_FRAMES, Seat, is_active
from .seats import Seats, ranked

_ONE = np.float32(1)
_ZERO = np.float32(0)
_STEADY_WEIGHT = np.float32(0.03)  # Steady bins are many and reverberant, so onsets prevail wherever there are any.
_CLEAR_SHARE = np.float32(0.5)  # With rivals about, a bin with a lower share may be their reverberation.
_OWN_SHARE = np.float32(0.9)
_LEAST_OWN_PART = np.float32(0.03)
_NEVER_CERTAIN = np.float32(1.02)
_FIRST_LEVEL_BIN = 4  # This is 62 Hz.
# This turns a sum over bins into a mean square, for a Hamming window.
_PARSEVAL = 2 / (WINDOW**2 * (0.54**2 + 0.46**2 / 2))


@kernel
def _claim(share: np.float32) -> np.float32:
    """Return a beam's claim to a bin.

    It is steep near a share of 1, where the wide beams of a low order differ little in what they take but much in what
    they leave.
    """
    odds = share / (_NEVER_CERTAIN - min(share, _ONE))
    return odds * odds * odds


@kernel
def _own_part(share: np.float32, claims: np.float32) -> np.float32:
    return _claim(share) / max(claims, _claim(share)) * min(_ONE, share / _CLEAR_SHARE)


@kernel
def _measure_level(seat: Seat, weights: BinWeights, claims: Bins) -> None:
    """Measure the mean square of the seat's own part of its beam, and how many bins that is spread over."""
    reference = seat.beam.reference
    share = seat.beam.share
    total = 1e-30
    squares = 1e-60
    beam_total = 0.0
    for f in range(np.uint64(_FIRST_LEVEL_BIN), np.uint64(weights.top_bin)):
        beam_power = reference.re[f] ** 2 + reference.im[f] ** 2
        beam_total += beam_power
        power = np.float64(_own_part(share[f], claims[f]) * beam_power)
        total = total + float(power)
        squares = squares + float(power * power)
    seat.mean_square = _PARSEVAL * total
    seat.beam_mean_square = _PARSEVAL * beam_total
    seat.loud_bins = total * total / squares


@kernel
def _take_bins(seats: Seats, seat: Seat, weights: BinWeights) -> None:
    """Give a seat the bins of each kind of frame that is not another's.

    A source of steady sound takes only the onsets that are plainly its own, so that no talker draws it away.
    """
    gate = np.float32(seat.presence.onsets.chance + seats.new_onsets.nobody)
    steady_gate = _STEADY_WEIGHT * np.float32(seat.presence.steady.chance + seats.new_steady.nobody)
    min_share = _OWN_SHARE if seat.presence.is_steady else -_ONE
    for f in range(BINS):
        onset = weights.onset[f] if seat.beam.share[f] > min_share else _ZERO
        seat.owned[f] = gate * onset + steady_gate * weights.steady[f]


@kernel
def share_out(seats: Seats, weights: BinWeights) -> None:
    """Fill `owned` and the level of each seat that is awake."""
    claims = seats.claims
    seats.active = 0
    someone_speaks = False
    for f in range(BINS):
        claims[f] = 1e-12
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        if is_active(seat):
            seats.active += 1
            someone_speaks |= not seat.presence.is_steady
            for f in range(BINS):
                claims[f] += _claim(seat.beam.share[f])
    for rank in range(seats.awake):
        seat = ranked(seats, rank)
        _take_bins(seats, seat, weights)
        # A talker takes the bins that lie towards them, and those that are left would push a noise from its place.
        is_a_known_noise = seat.presence.is_steady and seat.presence.steady.frames > NEW_FRAMES
        if not is_active(seat) or (is_a_known_noise and someone_speaks):
            seat.owned[:] = 0
        elif seats.active > 1:
            for f in range(BINS):
                seat.owned[f] *= _own_part(seat.beam.share[f], claims[f])
        _measure_level(seat, weights, claims)


@kernel
def fill_own_power(seats: Seats, seat: Seat, weights: BinWeights, power: Bins) -> float:
    """Fill `power` with the seat's beam, less the bins of others. Return the share of its power that is left."""
    reference = seat.beam.reference
    own_total = np.float32(0)
    beam_total = np.float32(1e-30)
    for f in range(BINS):
        beam_power = reference.re[f] ** 2 + reference.im[f] ** 2 if _FIRST_LEVEL_BIN <= f < weights.top_bin else _ZERO
        claim = _claim(seat.beam.share[f])
        power[f] = beam_power * max(claim / max(seats.claims[f], claim), _LEAST_OWN_PART)
        own_total += power[f]
        beam_total += beam_power
    return float(own_total / beam_total)
