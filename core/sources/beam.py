"""A source's reference beam, and the evidence that it points at a source."""

import math

import numpy as np

from ..constants import BINS
from ..input.weights import BinWeights
from ..microphone.response import Microphone
from ..microphone.steering import Steering, beamform, beamform_with_chance, beamform_with_power, steer
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectra, Spectrum

_ONE, _ZERO, _TINY = np.float32(1), np.float32(0), np.float32(1e-12)
_ONSET_KEEP, _STEADY_KEEP = 0.85, 0.96  # about a syllable, and half a second
_DEVIATIONS = 7.0  # neighbouring bins and frames overlap, so this is about 3.5 true ones
_LEAST_SHARE = 0.02  # ambient noise is never quite isotropic
# A bin is dominated above the first share plus the second over the root of the channels.
_DOMINANT_SHARE, _CHANCE_SHARE = np.float32(0.35), np.float32(0.9)
_DISTINCT, _CONFUSED = np.float32(0.2), np.float32(0.4)  # squared correlations of two waves
_UNLIKE, _ALIKE = np.float32(0.5), np.float32(0.8)  # the same of a wave and a whole response
_FRESH = 0.9  # a sum that kept more than this of itself did more than fade
_MOST_MARGIN, _MOST_DOMINANCE_BINS = 1.5, 10.0  # capped, so that a loud source is let go as soon as a soft one


class Evidence(Record):
    """What a beam has heard lately of one kind of sound."""

    strength: float  # the bins' worth of plane wave
    variance: float  # of `strength`, in diffuse sound
    weight: float
    margin: float  # 1 or more rules out diffuse sound
    dominance: float  # the bins that held little else, which an echo weaker than its source cannot do


class Beam(Record):
    """A beam, and what it heard of the last frame and of late."""

    steering: Steering
    reference: Spectrum  # r = w^H b
    share: Bins  # of each bin's power, in a plane wave from its direction
    chance: Bins  # the share that unrelated channels of these powers would give
    confused: Bins  # how much a more prominent source's wave looks like its own, from 0 to 1
    onsets: Evidence
    steady: Evidence
    last_strength: float  # of the onsets
    last_dominance: float
    strength_is_fresh: bool  # whether the last frame added to it
    dominance_is_fresh: bool


@kernel
def _gather(evidence: Evidence, keep: float, weight: Bins, beam: Beam, norm: Bins) -> None:
    """Only what exceeds chance is evidence, so that neither a dead channel nor a noisy one looks like a direction."""
    total = variance = mass = dominated = np.float32(1e-9)
    for f in range(BINS):
        total += weight[f] * (beam.share[f] - beam.chance[f])
        variance += (weight[f] / norm[f]) ** 2
        mass += weight[f]
        bar = _DOMINANT_SHARE + _CHANCE_SHARE / np.sqrt(norm[f])
        dominated += (
            weight[f] * (_ONE - beam.confused[f]) * max(_ZERO, beam.share[f] - bar) / max(_ONE - bar, np.float32(0.1))
        )
    evidence.strength = keep * evidence.strength + float(total)
    evidence.variance = keep * keep * evidence.variance + float(variance)
    evidence.weight = keep * evidence.weight + float(mass)
    needed = _DEVIATIONS * math.sqrt(evidence.variance) + _LEAST_SHARE * evidence.weight + 1  # over what one bin gives
    evidence.margin = min(keep * evidence.margin + float(total) / needed, evidence.strength / needed, _MOST_MARGIN)
    evidence.dominance = min(keep * evidence.dominance + float(dominated), _MOST_DOMINANCE_BINS)


@kernel
def aim(beam: Beam, microphone: Microphone) -> None:
    """Steer it where it points, with no rival yet."""
    steer(microphone, beam.steering)
    for f in range(BINS):
        beam.confused[f] = 0


@kernel
def note_rival(beam: Beam, rival: Beam, microphone: Microphone) -> None:
    """Spaced capsules hear two directions alike at some frequencies, where neither can be said to dominate."""
    leak, own, other = beam.reference, beam.steering.norm, rival.steering.norm
    beamform(microphone, beam.steering, rival.steering.wave, leak)
    for f in range(BINS):
        alike = (leak.re[f] ** 2 + leak.im[f] ** 2) * own[f] / other[f]
        beam.confused[f] = max(beam.confused[f], min((alike - _DISTINCT) / (_CONFUSED - _DISTINCT), _ONE))


@kernel
def note_response(beam: Beam, response: Spectra, microphone: Microphone) -> None:
    """At some frequencies a rival's loud echoes cancel its direct sound, and what is left looks like a new source."""
    heard, power, norm = beam.reference, beam.chance, beam.steering.norm
    beamform_with_power(microphone, beam.steering, response, heard, power)
    for f in range(BINS):
        share = (heard.re[f] ** 2 + heard.im[f] ** 2) * norm[f] / (power[f] + _TINY)
        beam.confused[f] = max(beam.confused[f], min((share - _UNLIKE) / (_ALIKE - _UNLIKE), _ONE))


@kernel
def listen(beam: Beam, spectra: Spectra, weights: BinWeights, microphone: Microphone) -> None:
    """Take in a frame: r = w^H b, and share = |r|^2 |a|^2 / |b|^2."""
    reference, norm, inverse_power = beam.reference, microphone.norm, weights.inverse_power
    own_norm = beam.steering.norm
    beamform_with_chance(microphone, beam.steering, spectra, reference, beam.chance)
    for f in range(BINS):
        beam.share[f] = (reference.re[f] ** 2 + reference.im[f] ** 2) * own_norm[f] * inverse_power[f]
        beam.chance[f] *= inverse_power[f] / own_norm[f]
    _gather(beam.onsets, _ONSET_KEEP, weights.onset, beam, norm)
    _gather(beam.steady, _STEADY_KEEP, weights.steady, beam, norm)
    beam.strength_is_fresh = beam.onsets.strength > _FRESH * beam.last_strength
    beam.dominance_is_fresh = beam.onsets.dominance > _FRESH * beam.last_dominance
    beam.last_strength, beam.last_dominance = beam.onsets.strength, beam.onsets.dominance
