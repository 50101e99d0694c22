"""What the raw capsules say of the array. It does not go through the analysis, which a wrong array would mislead."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, WINDOW
from ..microphone.condition import Condition
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum
from .capsule_health import Company, examine

MOST_PAIRS, PAIR_BANDS = 15, 32
_HANN = np.hanning(WINDOW).astype(np.float32)
_ONE, _ZERO, _TINY = np.float32(1), np.float32(0), np.float32(1e-18)
_POWER_FORGETTING, _FLOOR_RISE, _ENVELOPE_FORGETTING = np.float32(0.5), np.float32(1.03), np.float32(0.4)  # a frame
_FLOOR_MARGIN, _ONSET_MARGIN, _DECAYED = np.float32(20), np.float32(2), np.float32(0.3)
_CHECK_FRAMES = 32  # longer than a phrase
_COVARIANCE_FORGETTING = 0.97  # a frame whose bins all count


class Phases(Record):
    """Sums of each pair's phase difference, as a number of size 1, over bins of one kind."""

    sums: Annotated[np.ndarray, "c16", MOST_PAIRS, PAIR_BANDS]
    counts: Annotated[np.ndarray, "f8", PAIR_BANDS]
    weights: Bins  # of the last frame


class Evidence(Record):
    """Only sound that stands clear of the noise counts."""

    company: Company
    transform: fourier.Transform
    power: Bins
    smoothed: Bins
    floor: Bins
    least: Bins  # of `smoothed`, since the floor was last checked
    frames: int
    envelope: Bins
    scale: Bins  # each bin's weight over its power
    bass_bins: Annotated[np.ndarray, "i8", 2]  # the first and the end of those in the covariance
    bass_count: float  # the weights of all that have gone into it
    pairs: Annotated[np.ndarray, "i8", MOST_PAIRS, 2]
    pair_count: int  # 0 while none is listened to
    first_bin: int
    band_bins: int
    onsets: Phases
    decays: Phases
    turns: Spectrum


@kernel
def _transform(transform: fourier.Transform, capsules: Sequence[Condition], spectra: Spectra) -> None:
    for first in range(0, len(capsules), fourier.BATCH):
        count = min(fourier.BATCH, len(capsules) - first)
        for row in range(count):
            signal, samples = transform.signals[row], capsules[first + row].samples
            for n in range(WINDOW):
                signal[n] = _HANN[n] * samples[n]
        fourier.forward(transform, count, spectra[first:])


@kernel
def _check_floor(evidence: Evidence) -> None:
    """After a mute it lies far too low, and hiss would pass for sound. Then even the quietest moment stands clear."""
    floor, least, is_due = evidence.floor, evidence.least, evidence.frames % _CHECK_FRAMES == 0
    for f in range(BINS):
        floor[f] = least[f] if is_due and least[f] > _FLOOR_MARGIN * floor[f] else floor[f]
        least[f] = evidence.smoothed[f] if is_due else min(least[f], evidence.smoothed[f])
    evidence.frames += 1


@kernel
def _weigh(evidence: Evidence, capsules: Sequence[Condition], spectra: Spectra) -> None:
    power, smoothed, floor, envelope = evidence.power, evidence.smoothed, evidence.floor, evidence.envelope
    for f in range(BINS):
        power[f] = _TINY
    for i in range(len(capsules)):
        line, share = spectra[i], np.float32(capsules[i].is_used * capsules[i].gain ** 2)
        for f in range(BINS):
            power[f] += share * (line.re[f] ** 2 + line.im[f] ** 2)
    for f in range(BINS):
        smoothed[f] = _POWER_FORGETTING * smoothed[f] + (_ONE - _POWER_FORGETTING) * power[f]
        floor[f] = min(_FLOOR_RISE * floor[f], smoothed[f]) if floor[f] else power[f]
        clear = max(_ZERO, _ONE - _FLOOR_MARGIN * floor[f] / power[f])
        evidence.scale[f] = clear / power[f]
        evidence.onsets.weights[f] = clear * max(_ZERO, _ONE - _ONSET_MARGIN * envelope[f] / power[f])
        evidence.decays.weights[f] = clear if power[f] < _DECAYED * envelope[f] else _ZERO
        envelope[f] = max(_ENVELOPE_FORGETTING * envelope[f], power[f])


@kernel
def _add_bass(evidence: Evidence, spectra: Spectra, covariance: np.ndarray) -> None:
    first, end, count = np.uint64(evidence.bass_bins[0]), np.uint64(evidence.bass_bins[1]), _ZERO
    for f in range(first, end):
        count += evidence.scale[f] * evidence.power[f]
    if count:
        evidence.bass_count += float(count)
        forgetting = _COVARIANCE_FORGETTING ** (count / (end - first))
        for i in range(len(covariance)):
            for j in range(i + 1):
                a, b, total = spectra[i], spectra[j], _ZERO
                for f in range(first, end):
                    total += evidence.scale[f] * (a.re[f] * b.re[f] + a.im[f] * b.im[f])
                covariance[i, j] = covariance[j, i] = forgetting * covariance[i, j] + total


@kernel
def _add_phases(evidence: Evidence, phases: Phases, pair: int) -> None:
    for band in range(PAIR_BANDS):
        first, real, imag, count = np.uint64(evidence.first_bin + band * evidence.band_bins), _ZERO, _ZERO, _ZERO
        for f in range(first, first + np.uint64(evidence.band_bins)):
            weight = phases.weights[f]
            real, imag, count = (
                real + weight * evidence.turns.re[f],
                imag + weight * evidence.turns.im[f],
                count + weight,
            )
        phases.sums[pair, band] += complex(real, imag)
        phases.counts[band] += count if pair == 0 else _ZERO


@kernel
def take_frame(boxed: Sequence[Evidence], capsules: Sequence[Condition], spectra: Spectra, bass: np.ndarray) -> bool:
    """Add the frame in `capsules` to the sums and to the covariance `bass`, unless it is spoilt, and say if it is."""
    evidence = boxed[0]
    _transform(evidence.transform, capsules, spectra)
    if examine(capsules, evidence.company, spectra):
        return True
    if evidence.company.is_distracted:
        return False
    _weigh(evidence, capsules, spectra)
    _check_floor(evidence)
    _add_bass(evidence, spectra, bass)
    for pair in range(evidence.pair_count):
        i, j = evidence.pairs[pair, 0], evidence.pairs[pair, 1]
        a, b, sign = spectra[i], spectra[j], np.float32(1 if capsules[i].trim * capsules[j].trim > 0 else -1)
        for f in range(BINS):
            real, imag = a.re[f] * b.re[f] + a.im[f] * b.im[f], a.im[f] * b.re[f] - a.re[f] * b.im[f]
            scale = sign / (np.sqrt(real * real + imag * imag) + _TINY)
            evidence.turns.re[f], evidence.turns.im[f] = scale * real, scale * imag
        _add_phases(evidence, evidence.onsets, pair)
        _add_phases(evidence, evidence.decays, pair)
    return False
