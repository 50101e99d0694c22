"""Gathers evidence on the array from its raw capsules. It bypasses the analysis, which a wrong array would mislead."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS, WINDOW
from ..microphone.condition import Condition
from ..microphone.encoding import Array
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum
from .capsule_health import Ensemble, examine

MAX_PAIRS = 63
PAIR_BANDS = 32
BLOCK_SHARE = 0.4  # Onsets must fill this share of the band's bins to make a block.
HALF_WEIGHT_BINS = 4.0  # A band with this many bins counts half.
_DIRECTIONS = (2, 120, 600)  # The directions that are tried for a line, a flat array and a solid one.
_FIRST_DEEP_BIN = round(110 / BIN_HZ)
_END_DEEP_BIN = round(250 / BIN_HZ)
_HANN = np.hanning(WINDOW).astype(np.float32)
_ONE = np.float32(1)
_ZERO = np.float32(0)
_TINY = np.float32(1e-18)
_POWER_FORGETTING = np.float32(0.5)  # These three apply each frame.
_FLOOR_GROWTH_PER_FRAME = np.float32(1.03)
_ENVELOPE_FORGETTING = np.float32(0.4)
_FLOOR_MARGIN = np.float32(20)
_ONSET_MARGIN = np.float32(2)
_DECAYED_SHARE = np.float32(0.3)
_CHECK_FRAMES = 32  # This is longer than a phrase.
_COVARIANCE_FORGETTING = 0.97  # This applies for each frame whose bins all count.


class Phases(Record):
    """Sums of each pair's phase difference, as a number of size 1, over bins of one kind."""

    sums: Annotated[np.ndarray, "c16", MAX_PAIRS, PAIR_BANDS]
    counts: Annotated[np.ndarray, "f8", PAIR_BANDS]


class Pairs(Record):
    """The pairs of capsules that one gauge compares, and their sums."""

    capsules: Annotated[np.ndarray, "i8", MAX_PAIRS, 2]
    count: int  # This is 0 while no pair is measured.
    first_bin: int
    band_bins: int
    onsets: Phases
    decays: Phases


class Evidence(Record):
    """The sums over frames. Only sound that stands clear of the noise counts."""

    ensemble: Ensemble
    transform: fourier.Transform
    power: Bins
    smoothed: Bins
    floor: Bins
    least_power: Bins  # The minimum of `smoothed` since the floor was last checked.
    frames: int
    envelope: Bins
    scale: Bins  # Each bin's weight over its power.
    bass_bins: Annotated[np.ndarray, "i8", 2]  # The first bin of the bass covariance, and the one after its last.
    bass_count: float  # The sum of the weights of all bins that have gone into it.
    clear_bins: float  # The bins that have stood clear of the noise.
    deep_share: float  # The share of a frame's power that is where a voice has its fundamental, as a mean over those.
    onset_weights: Bins
    decay_weights: Bins
    size_pairs: Pairs
    delay_pairs: Pairs
    phase_differences: Spectrum


def set_up_pairs(sums: Pairs, capsules: np.ndarray, first_bin: int, band_bins: int) -> np.ndarray:
    """Say which pairs are to be compared, and in which bands. Returns the middle of each band, in Hz."""
    sums.capsules[: len(capsules)] = capsules
    sums.first_bin = first_bin
    sums.band_bins = band_bins
    return (first_bin + (np.arange(PAIR_BANDS) + 0.5) * band_bins - 0.5) * BIN_HZ


def pair_leads_s(array: Array, pairs: np.ndarray, frequencies_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return some directions, and how much sooner each pair's first capsule hears them, as (directions, pairs).

    A flat array's directions are in its plane, where the leads are longest.
    """
    shape = array.shape
    grid = shape.grid(_DIRECTIONS[2])
    if shape.dimensions < 3:
        count = _DIRECTIONS[shape.dimensions - 1]
        turns = np.exp(2j * np.pi * np.arange(count) / count)
        along = shape.axis if shape.dimensions == 1 else np.linalg.svd(shape.side[None])[2][1]
        grid = np.outer(turns.real, along) + np.outer(turns.imag, np.cross(shape.side, along))
    waves = array.plane_waves(grid, frequencies_hz)
    phases_rad = np.unwrap(np.angle(waves[pairs[:, 0]] * waves[pairs[:, 1]].conj()))
    return grid, np.asarray((phases_rad @ frequencies_hz / (2 * np.pi * frequencies_hz @ frequencies_hz)).T)


@kernel
def _transform(transform: fourier.Transform, capsules: Sequence[Condition], spectra: Spectra) -> None:
    for first in range(0, len(capsules), fourier.BATCH):
        count = min(fourier.BATCH, len(capsules) - first)
        for row in range(count):
            signal = transform.signals[row]
            samples = capsules[first + row].samples
            for n in range(WINDOW):
                signal[n] = _HANN[n] * samples[n]
        fourier.forward(transform, count, spectra[first:])


@kernel
def _check_floor(evidence: Evidence) -> None:
    """Raise a floor that even the quietest moment stands clear of. After a mute, hiss would pass for sound."""
    floor = evidence.floor
    least = evidence.least_power
    is_due = evidence.frames % _CHECK_FRAMES == 0
    for f in range(BINS):
        floor[f] = least[f] if is_due and least[f] > _FLOOR_MARGIN * floor[f] else floor[f]
        least[f] = evidence.smoothed[f] if is_due else min(least[f], evidence.smoothed[f])
    evidence.frames += 1


@kernel
def _weigh(evidence: Evidence, capsules: Sequence[Condition], spectra: Spectra) -> None:
    power = evidence.power
    smoothed = evidence.smoothed
    floor = evidence.floor
    envelope = evidence.envelope
    for f in range(BINS):
        power[f] = _TINY
    for i in range(len(capsules)):
        line = spectra[i]
        share = np.float32(capsules[i].is_used * capsules[i].gain ** 2)
        for f in range(BINS):
            power[f] += share * (line.re[f] ** 2 + line.im[f] ** 2)
    for f in range(BINS):
        smoothed[f] = _POWER_FORGETTING * smoothed[f] + (_ONE - _POWER_FORGETTING) * power[f]
        floor[f] = min(_FLOOR_GROWTH_PER_FRAME * floor[f], smoothed[f]) if floor[f] else power[f]
        clear = max(_ZERO, _ONE - _FLOOR_MARGIN * floor[f] / power[f])
        evidence.scale[f] = clear / power[f]
        evidence.onset_weights[f] = clear * max(_ZERO, _ONE - _ONSET_MARGIN * envelope[f] / power[f])
        evidence.decay_weights[f] = clear if power[f] < _DECAYED_SHARE * envelope[f] else _ZERO
        envelope[f] = max(_ENVELOPE_FORGETTING * envelope[f], power[f])


@kernel
def _add_deep_share(evidence: Evidence) -> None:
    count = _TINY
    deep = _ZERO
    whole = _TINY
    for f in range(_FIRST_DEEP_BIN, BINS):
        clear = evidence.scale[f] * evidence.power[f]
        clear_power = clear * evidence.power[f]
        count += clear
        deep += clear_power if f < _END_DEEP_BIN else _ZERO
        whole += clear_power
    evidence.clear_bins += float(count)
    evidence.deep_share += (float(deep / whole) - evidence.deep_share) * float(count) / evidence.clear_bins


@kernel
def _add_bass(evidence: Evidence, spectra: Spectra, covariance: np.ndarray) -> None:
    first = np.uint64(evidence.bass_bins[0])
    end = np.uint64(evidence.bass_bins[1])
    count = _ZERO
    for f in range(first, end):
        count += evidence.scale[f] * evidence.power[f]
    if count:
        evidence.bass_count += float(count)
        forgetting = _COVARIANCE_FORGETTING ** (count / (end - first))
        for i in range(len(covariance)):
            for j in range(i + 1):
                a = spectra[i]
                b = spectra[j]
                total = _ZERO
                for f in range(first, end):
                    total += evidence.scale[f] * (a.re[f] * b.re[f] + a.im[f] * b.im[f])
                covariance[j, i] = forgetting * covariance[i, j] + total
                covariance[i, j] = covariance[j, i]


@kernel
def _add_phases(differences: Spectrum, weights: Bins, pairs: Pairs, phases: Phases, pair: int) -> None:
    for band in range(PAIR_BANDS):
        first = np.uint64(pairs.first_bin + band * pairs.band_bins)
        real = _ZERO
        imag = _ZERO
        count = _ZERO
        for f in range(first, first + np.uint64(pairs.band_bins)):
            weight = weights[f]
            real = real + weight * differences.re[f]
            imag = imag + weight * differences.im[f]
            count = count + weight
        phases.sums[pair, band] += complex(real, imag)
        phases.counts[band] += count if pair == 0 else _ZERO


@kernel
def _add_pairs(evidence: Evidence, pairs: Pairs, capsules: Sequence[Condition], spectra: Spectra) -> None:
    for pair in range(pairs.count):
        i = pairs.capsules[pair, 0]
        j = pairs.capsules[pair, 1]
        a = spectra[i]
        b = spectra[j]
        sign = np.float32(1 if capsules[i].trim * capsules[j].trim > 0 else -1)
        for f in range(BINS):
            real = a.re[f] * b.re[f] + a.im[f] * b.im[f]
            imag = a.im[f] * b.re[f] - a.re[f] * b.im[f]
            scale = sign / (np.sqrt(real * real + imag * imag) + _TINY)
            evidence.phase_differences.re[f] = scale * real
            evidence.phase_differences.im[f] = scale * imag
        _add_phases(evidence.phase_differences, evidence.onset_weights, pairs, pairs.onsets, pair)
        _add_phases(evidence.phase_differences, evidence.decay_weights, pairs, pairs.decays, pair)


@kernel
def take_frame(boxed: Sequence[Evidence], capsules: Sequence[Condition], spectra: Spectra, bass: np.ndarray) -> bool:
    """Add the frame in `capsules` to the sums and to the covariance `bass`, unless it is spoilt, and say if it is."""
    evidence = boxed[0]
    _transform(evidence.transform, capsules, spectra)
    if examine(capsules, evidence.ensemble, spectra):
        return True
    if evidence.ensemble.is_playing:
        return False
    _weigh(evidence, capsules, spectra)
    _check_floor(evidence)
    _add_deep_share(evidence)
    _add_bass(evidence, spectra, bass)
    _add_pairs(evidence, evidence.size_pairs, capsules, spectra)
    _add_pairs(evidence, evidence.delay_pairs, capsules, spectra)
    return False
