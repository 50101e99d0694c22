"""Gathers evidence on the array from its raw capsules. It bypasses the analysis, which a wrong array would mislead."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, WINDOW
from ..microphone.condition import Condition
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum
from .capsule_health import Ensemble, examine

MAX_PAIRS = 15
PAIR_BANDS = 32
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
    weights: Bins  # Each bin's weight in the last frame.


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
    pairs: Annotated[np.ndarray, "i8", MAX_PAIRS, 2]
    pair_count: int  # This is 0 while no pair is measured.
    first_bin: int
    band_bins: int
    onsets: Phases
    decays: Phases
    phase_differences: Spectrum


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
        evidence.onsets.weights[f] = clear * max(_ZERO, _ONE - _ONSET_MARGIN * envelope[f] / power[f])
        evidence.decays.weights[f] = clear if power[f] < _DECAYED_SHARE * envelope[f] else _ZERO
        envelope[f] = max(_ENVELOPE_FORGETTING * envelope[f], power[f])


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
def _add_phases(evidence: Evidence, phases: Phases, pair: int) -> None:
    for band in range(PAIR_BANDS):
        first = np.uint64(evidence.first_bin + band * evidence.band_bins)
        real = _ZERO
        imag = _ZERO
        count = _ZERO
        for f in range(first, first + np.uint64(evidence.band_bins)):
            weight = phases.weights[f]
            real = real + weight * evidence.phase_differences.re[f]
            imag = imag + weight * evidence.phase_differences.im[f]
            count = count + weight
        phases.sums[pair, band] += complex(real, imag)
        phases.counts[band] += count if pair == 0 else _ZERO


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
    _add_bass(evidence, spectra, bass)
    for pair in range(evidence.pair_count):
        i = evidence.pairs[pair, 0]
        j = evidence.pairs[pair, 1]
        a = spectra[i]
        b = spectra[j]
        sign = np.float32(1 if capsules[i].trim * capsules[j].trim > 0 else -1)
        for f in range(BINS):
            real = a.re[f] * b.re[f] + a.im[f] * b.im[f]
            imag = a.im[f] * b.re[f] - a.re[f] * b.im[f]
            scale = sign / (np.sqrt(real * real + imag * imag) + _TINY)
            evidence.phase_differences.re[f] = scale * real
            evidence.phase_differences.im[f] = scale * imag
        _add_phases(evidence, evidence.onsets, pair)
        _add_phases(evidence, evidence.decays, pair)
    return False
