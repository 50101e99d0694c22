"""The reference beam w = D y / |D y|^2, and the evidence that it points at a source."""

import math
from typing import NamedTuple

import numpy as np

from ..constants import BINS
from ..harmonics import fill_harmonics
from ..jit import kernel
from .weights import ONSET, STEADY

_ONE, _ZERO = np.float32(1), np.float32(0)
_EVIDENCE_KEEP = (0.85, 0.96)  # a hop, for onsets and for steady sound
_SUM, _VARIANCE, _WEIGHT, _MARGIN, _DOMINATED = range(5)
_DEVIATIONS = 7.0  # neighbouring bins and frames overlap, so this is about 3.5 true ones
_LEAST_SHARE = 0.02  # ambient noise is never quite isotropic
# A bin is dominated above the first share plus the second over the root of the channels.
_DOMINANT_SHARE, _CHANCE_SHARE = np.float32(0.35), np.float32(0.9)
_FRESH = 0.9  # a sum that kept more than this of itself did more than fade
_MOST_MARGIN, _MOST_DOMINANCE = 1.5, 10.0  # capped, so that a loud source is let go as soon as a soft one


class Heard(NamedTuple):
    """A frame, with what all beams need to know of it."""

    spectra: np.ndarray
    inverse_power: np.ndarray
    weights: np.ndarray
    gains: np.ndarray
    channels: np.ndarray


@kernel
def project(
    spectra: np.ndarray, harmonics: np.ndarray, gains: np.ndarray, channels: np.ndarray, out: np.ndarray
) -> None:
    """Write w^T `spectra` to (2, BINS) `out`."""
    out[:] = 0
    real, imag = out[0], out[1]
    for n in range(len(gains)):
        gain = gains[n]
        for c in range(n * n, (n + 1) ** 2):
            y, line_real, line_imag = harmonics[c], spectra[0, c], spectra[1, c]
            for f in range(BINS):
                real[f] += y * gain[f] * line_real[f]
                imag[f] += y * gain[f] * line_imag[f]
    for f in range(BINS):
        real[f] /= channels[f]
        imag[f] /= channels[f]


@kernel
def _listen(
    spectra: np.ndarray,
    inverse_power: np.ndarray,
    weights: np.ndarray,
    gains: np.ndarray,
    channels: np.ndarray,
    direction: np.ndarray,
    harmonics: np.ndarray,
    reference: np.ndarray,
    share: np.ndarray,
    chance: np.ndarray,
    evidence: np.ndarray,
) -> tuple[float, float, float, float, float]:
    fill_harmonics(len(gains) - 1, direction[0], direction[1], direction[2], harmonics)
    project(spectra, harmonics, gains, channels, reference)
    # What the beam would get from unrelated channels of these powers. Only the rest is evidence, so that
    # neither a dead channel nor a noisy one looks like a direction.
    chance[:] = 0
    for n in range(len(gains)):
        gain = gains[n]
        for c in range(n * n, (n + 1) ** 2):
            square, real, imag = harmonics[c] * harmonics[c], spectra[0, c], spectra[1, c]
            for f in range(BINS):
                chance[f] += square * gain[f] * gain[f] * (real[f] * real[f] + imag[f] * imag[f])
    for f in range(BINS):
        share[f] = (reference[0, f] ** 2 + reference[1, f] ** 2) * channels[f] * inverse_power[f]
        chance[f] *= inverse_power[f] / channels[f]
    for kind in (ONSET, STEADY):
        weight, keep, sums = weights[kind], _EVIDENCE_KEEP[kind], evidence[kind]
        total = variance = mass = dominated = np.float32(1e-9)
        for f in range(BINS):
            total += weight[f] * (share[f] - chance[f])
            variance += (weight[f] / channels[f]) ** 2
            mass += weight[f]
            bar = _DOMINANT_SHARE + _CHANCE_SHARE / np.sqrt(channels[f])
            dominated += weight[f] * max(_ZERO, share[f] - bar) / max(_ONE - bar, np.float32(0.1))
        sums[_SUM] = keep * sums[_SUM] + total
        sums[_VARIANCE] = keep * keep * sums[_VARIANCE] + variance
        sums[_WEIGHT] = keep * sums[_WEIGHT] + mass
        needed = _bar(sums)
        sums[_MARGIN] = min(keep * sums[_MARGIN] + total / needed, sums[_SUM] / needed, _MOST_MARGIN)
        sums[_DOMINATED] = min(keep * sums[_DOMINATED] + dominated, _MOST_DOMINANCE)
    onset, steady = evidence[ONSET], evidence[STEADY]
    return (
        onset[_SUM],
        onset[_MARGIN],
        steady[_SUM],
        steady[_MARGIN],
        onset[_DOMINATED],
    )


@kernel
def _bar(sums: np.ndarray) -> float:
    """More evidence than diffuse sound could give, and than one bin could."""
    return _DEVIATIONS * math.sqrt(sums[_VARIANCE]) + _LEAST_SHARE * sums[_WEIGHT] + 1


class Beam:
    """A beam towards `direction`, and what it has heard lately, of onsets and of steady sound.

    A strength counts the bins' worth of plane wave, and a margin of 1 or more rules out diffuse sound.
    `dominance` counts the onset bins that held little else, which an echo weaker than its source cannot do.
    """

    def __init__(self, order: int, reference: np.ndarray, share: np.ndarray, direction: np.ndarray) -> None:
        self.direction = direction
        self.harmonics = np.zeros((order + 1) ** 2, np.float32)
        self.reference = reference
        self.share = share  # of each bin's power, in a plane wave from `direction`
        self.evidence = np.zeros((2, 5))
        self.onset_strength = self.onset_margin = self.steady_strength = self.steady_margin = self.dominance = 0.0
        self.strength_is_fresh = self.dominance_is_fresh = False  # whether the last frame added to them
        self._chance = np.zeros(BINS, np.float32)

    def listen(self, heard: Heard) -> None:
        """Take in a frame."""
        strength, dominance = self.onset_strength, self.dominance
        self.onset_strength, self.onset_margin, self.steady_strength, self.steady_margin, self.dominance = _listen(
            *heard, self.direction, self.harmonics, self.reference, self.share, self._chance, self.evidence
        )
        self.strength_is_fresh = self.onset_strength > _FRESH * strength
        self.dominance_is_fresh = self.dominance > _FRESH * dominance
