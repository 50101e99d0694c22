"""Compares two seats by their signatures, which are the sums of their cross-spectra, and by their plane waves."""

import math

from ..constants import BIN_HZ, BINS
from ..numerics.jit import kernel
from .places import Places
from .seat import Seat

_ALIKE_SHARE = 0.25  # One sound's two signatures differ by less than this share of what their directions do.
_EMPTY_BINS = 0.01  # This keeps two empty signatures from being alike.
_LOUD_BINS = tuple(round(hz / BIN_HZ) for hz in (150, 300, 450, 600, 900))  # Speech has most of its power here.


@kernel
def _signature(seat: Seat, channel: int, f: int) -> complex:
    return complex(seat.gtvv.cross[channel].re[f], seat.gtvv.cross[channel].im[f])


@kernel
def _wave(places: Places, seat: Seat, channel: int, f: int) -> complex:
    band = places.band_of[f]
    return complex(places.re[band, channel, seat.place], places.im[band, channel, seat.place])


@kernel
def _leakage_in_bin(places: Places, one: Seat, other: Seat, f: int) -> float:
    overlap = 0j
    for c in range(places.rows):
        overlap += _wave(places, one, c, f) * _wave(places, other, c, f).conjugate()
    return overlap.real**2 + overlap.imag**2


@kernel
def leakage(places: Places, one: Seat, other: Seat) -> float:
    """Return the largest share of one seat's power that the other's beam takes, where speech is loud."""
    largest = 0.0
    for f in _LOUD_BINS:
        largest = max(largest, _leakage_in_bin(places, one, other, f))
    return largest


@kernel
def are_one_response(places: Places, one: Seat, other: Seat) -> bool:
    """Return whether two seats' signatures are one room response, though the seats lie in two directions."""
    signatures_apart = _EMPTY_BINS
    waves_apart = 0.0
    for f in range(BINS):
        overlap = 0j
        one_power = 1e-30
        other_power = 1e-30
        for c in range(places.rows):
            a = _signature(one, c, f)
            b = _signature(other, c, f)
            overlap += a * b.conjugate()
            one_power += a.real**2 + a.imag**2
            other_power += b.real**2 + b.imag**2
        weight = math.sqrt(min(one_power, other_power))
        signatures_apart += weight * (1 - (overlap.real**2 + overlap.imag**2) / (one_power * other_power))
        waves_apart += weight * (1 - _leakage_in_bin(places, one, other, f))
    return signatures_apart < _ALIKE_SHARE * waves_apart


@kernel
def _beam_on_signature(places: Places, aim: Seat, seat: Seat, f: int) -> complex:
    """Return what a beam on `aim` takes of the signature of `seat`, in bin `f`."""
    beamed = 0j
    for c in range(places.rows):
        beamed += _wave(places, aim, c, f).conjugate() * _signature(seat, c, f)
    return beamed


@kernel
def _phase_slope(places: Places, aim: Seat, seat: Seat) -> float:
    """Return a value from -1 to 1 that is positive if, in the signature of `seat`, sound from `aim` comes early."""
    slope = 0j
    for f in range(1, BINS):
        slope += _beam_on_signature(places, aim, seat, f) * _beam_on_signature(places, aim, seat, f - 1).conjugate()
    return slope.imag / (abs(slope) + 1e-30)


@kernel
def comes_first(places: Places, one: Seat, other: Seat) -> bool:
    """Return whether a sound that two seats share arrives from `one` before it arrives from `other`."""
    return _phase_slope(places, one, other) > _phase_slope(places, other, one)
