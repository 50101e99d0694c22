"""How well each place on a grid would explain a frame.

A bin's channels, at length 1, are u. If a plane wave a holds the bin, u has the Watson density exp(k |a^H u|^2), and
over its mean on the grid that is the bin's likelihood *ratio* against a sound from nowhere in particular. A source
holds only some of a frame's bins, so the frame's likelihood is the product of 1 + weight (ratio - 1).
"""

import math
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS
from ..input.weights import BinWeights
from ..microphone.flatness import as_shape
from ..microphone.response import Microphone, waves_at
from ..numerics.bands import BAND_BINS, BANDS
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra
from ..numerics.vectors import Triple

PLACES = 384  # They are 10 degrees apart, or 7 on a flat array's one side.
VOTERS = 64  # This many bins of a frame vote, since nearer neighbours would say the same.
ROWS = 9  # This many channels tell people apart, and a seat's own beam then finds the exact direction.
_CONCENTRATION = np.float32(8)  # This is the Watson density's k.
_MIN_DENSITY = np.float32(0.001)  # A bin that fits no place favours none.
_MIN_WEIGHT = np.float32(0.1)  # A bin with less does not vote.
_MAX_HELD_PROBABILITY = np.float32(0.8)  # The frame's source holds even the clearest bin with only this probability.
_BASS_BINS = round(400 / BIN_HZ)  # A thump has its power here.
_ONE = np.float32(1)
_ZERO = np.float32(0)

ByPlace = Annotated[np.ndarray, "f4", PLACES]
ByVoter = Annotated[np.ndarray, "f4", VOTERS]


class Places(Record):
    """The grid, and its plane waves at length 1 in the middle of each band. A flat array's axis comes first."""

    directions: Annotated[np.ndarray, "f4", 3, PLACES]
    re: Annotated[np.ndarray, "f4", BANDS, ROWS, PLACES]
    im: Annotated[np.ndarray, "f4", BANDS, ROWS, PLACES]
    band_of: Annotated[np.ndarray, "u1", BINS]
    rows: int
    is_real: bool  # The waves of Ambisonics and of a ring are real, which halves the work.
    group_bins: int  # Each group of this many bins has one voter.
    groups: int


class Votes(Record):
    """The bins of one frame that have something to say, and what they say."""

    count: int
    bins: Annotated[np.ndarray, "i8", VOTERS]
    weights: ByVoter  # The probability that the frame's source holds each bin.
    re: Annotated[np.ndarray, "f4", VOTERS, ROWS]  # Each voter's channels at length 1, which is u.
    im: Annotated[np.ndarray, "f4", VOTERS, ROWS]
    fresh: ByVoter
    bass_ratio: float  # The frame's fresh power in the bass, over that in the rest.
    scales: ByVoter  # These turn a density into a likelihood ratio.
    densities: Annotated[np.ndarray, "f4", VOTERS, PLACES]
    likelihoods: Annotated[np.ndarray, "f8", PLACES]
    beam_re: ByPlace
    beam_im: ByPlace


def set_up(places: Places, microphone: Microphone, top_hz: float) -> None:
    """Build the grid for what is known of the microphone at the start."""
    grid = as_shape(microphone.flatness).grid(PLACES)
    rows = min(microphone.channels, ROWS)
    # A large array's band is short, and its waves change fast.
    band_bins = min(math.ceil(top_hz / BIN_HZ / BANDS), BAND_BINS)
    places.band_of[:] = np.minimum(np.arange(BINS) // band_bins, BANDS - 1)
    waves = waves_at(microphone, grid, np.arange(BANDS) * band_bins + band_bins // 2)[:rows].transpose(1, 0, 2)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-9
    places.directions[:] = grid.T
    places.re[:, :rows] = waves.real
    places.im[:, :rows] = waves.imag
    places.rows = rows
    # One band will then do, as it does for Ambisonics, and it stays in the cache.
    if np.allclose(waves, waves[0], atol=1e-6):
        places.band_of[:] = 0
    places.is_real = np.allclose(waves.imag, 0, atol=1e-6)
    places.group_bins = int(np.ceil(top_hz / BIN_HZ / VOTERS))
    places.groups = int(top_hz / BIN_HZ / places.group_bins)


@kernel
def density(fit: np.float32) -> np.float32:
    """Return exp(k (fit - 1)). It is computed as a 32nd power, which vectorises."""
    value = _ONE + _CONCENTRATION / np.float32(32) * (fit - _ONE)
    for _ in range(5):
        value *= value
    return value + _MIN_DENSITY


@kernel
def factor(votes: Votes, k: int, density: np.float32) -> np.float32:
    """Return a voter's factor in the frame's likelihood, for a source with this density."""
    return _ONE + votes.weights[k] * (votes.scales[k] * density - _ONE)


@kernel
def _choose_voters(votes: Votes, places: Places, spectra: Spectra, weights: BinWeights, merits: Bins) -> None:
    votes.count = 0
    for group in range(places.groups):
        best = group * places.group_bins
        for f in range(best + 1, best + places.group_bins):
            best = f if merits[f] > merits[best] else best
        weight = np.sqrt(merits[best])
        if weight > _MIN_WEIGHT:
            k = votes.count
            power = np.float32(1e-30)
            for c in range(places.rows):
                power += spectra[c].re[best] ** 2 + spectra[c].im[best] ** 2
            scale = _ONE / np.sqrt(power)
            for c in range(places.rows):
                votes.re[k, c] = scale * spectra[c].re[best]
                votes.im[k, c] = scale * spectra[c].im[best]
            votes.bins[k] = best
            votes.weights[k] = _MAX_HELD_PROBABILITY * weight
            votes.fresh[k] = weights.fresh[best]
            votes.count += 1


@kernel
def _bass_ratio(weights: BinWeights) -> float:
    bass = _ZERO
    rest = np.float32(1e-30)
    for f in range(BINS):
        power = weights.fresh[f] * weights.power[f]
        bass = bass + (power if f < _BASS_BINS else _ZERO)
        rest = rest + (_ZERO if f < _BASS_BINS else power)
    return float(bass) / (float(rest) + 1e-3 * float(bass))


@kernel
def _beamform(votes: Votes, k: int, places: Places) -> None:
    """Steer a beam, a^H u, to each place.

    Three channels a pass keep the sums in registers, and the spare ones are zero.
    """
    re = places.re[places.band_of[votes.bins[k]]]
    im = places.im[places.band_of[votes.bins[k]]]
    for g in range(PLACES):
        votes.beam_re[g] = 0
        votes.beam_im[g] = 0
    for c in range(0, places.rows, 3):
        p0 = votes.re[k, c]
        p1 = votes.re[k, c + 1]
        p2 = votes.re[k, c + 2]
        q0 = votes.im[k, c]
        q1 = votes.im[k, c + 1]
        q2 = votes.im[k, c + 2]
        a0 = re[c]
        a1 = re[c + 1]
        a2 = re[c + 2]
        b0 = im[c]
        b1 = im[c + 1]
        b2 = im[c + 2]
        if places.is_real:
            for g in range(PLACES):
                votes.beam_re[g] += a0[g] * p0 + a1[g] * p1 + a2[g] * p2
                votes.beam_im[g] += a0[g] * q0 + a1[g] * q1 + a2[g] * q2
        else:
            for g in range(PLACES):
                votes.beam_re[g] += a0[g] * p0 + b0[g] * q0 + a1[g] * p1 + b1[g] * q1 + a2[g] * p2 + b2[g] * q2
                votes.beam_im[g] += a0[g] * q0 - b0[g] * p0 + a1[g] * q1 - b1[g] * p1 + a2[g] * q2 - b2[g] * p2


@kernel
def take_votes(votes: Votes, places: Places, spectra: Spectra, weights: BinWeights, is_steady: bool) -> None:
    """Fill in the voters and their densities, from a frame's onsets or from its steady bins."""
    _choose_voters(votes, places, spectra, weights, weights.steady if is_steady else weights.onset)
    votes.bass_ratio = _bass_ratio(weights)
    for k in range(votes.count):
        _beamform(votes, k, places)
        densities = votes.densities[k]
        total = _ZERO
        for g in range(PLACES):
            densities[g] = density(votes.beam_re[g] ** 2 + votes.beam_im[g] ** 2)
            total += densities[g]
        votes.scales[k] = np.float32(PLACES) / total


@kernel
def count_votes(votes: Votes) -> None:
    """Fill in each place's likelihood."""
    for g in range(PLACES):
        votes.likelihoods[g] = 1
    for k in range(votes.count):
        densities = votes.densities[k]
        weight = votes.weights[k]
        scale = votes.scales[k]
        for g in range(PLACES):
            votes.likelihoods[g] *= _ONE - weight + weight * scale * densities[g]


@kernel
def direction_of(places: Places, place: int) -> Triple:
    """Return a place as a unit vector."""
    return float(places.directions[0, place]), float(places.directions[1, place]), float(places.directions[2, place])
