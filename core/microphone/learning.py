"""Learns each order's gain from the direct sounds, and at first order the phase of the omni channel.

Spaced capsules encoded by a plain matrix, or filtered for another radius, put W ahead of X, Y and Z or behind them.
With only four channels, the echoes' directions cannot absorb that.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BINS, MAX_HARMONICS, MAX_ORDER
from ..numerics.bands import BAND_BINS, KNOTS, BandScratch, Knots, SmoothSpectrum, interpolate
from ..numerics.jit import kernel
from ..numerics.records import Record, Spectrum
from ..numerics.spectra import invert, multiply
from .response import Microphone
from .steering import Steering

_LEARNING_RATE = 0.11  # The learning rate of one update, in a band that is well heard.
_HALF_SUPPORT_BINS = 10.0
_MAX_GAIN = 1.6  # A larger gain comes from a wrong normalisation or from noise, and is not followed.
_MIN_OMNI_GAIN = 0.3  # With this floor, a beam always has a norm.
_MAX_PHASE_RAD = 1.3


class DirectSound(Record):
    """d - a: how a source's direct sound, as the channels deliver it, differs from a plane wave."""

    error: Annotated[Sequence[SmoothSpectrum], MAX_HARMONICS]
    support: Knots  # How many bins' worth of weight each knot rests on.


class Learner(Record):
    """What has been learnt so far.

    The omni channel of each new frame must be multiplied by `omni_filter`, and that of earlier sums by each
    `omni_step`.
    """

    omni_filter: Spectrum
    omni_step: Spectrum
    phase_knots_rad: Knots
    filter_knots: SmoothSpectrum
    levels: Annotated[np.ndarray, "f4", MAX_ORDER + 1, KNOTS]  # Each order's level along the direct sound's harmonics.
    knots: Knots
    bands: BandScratch


def set_up(learner: Learner, microphone: Microphone) -> None:
    """Start from the gains that the microphone is known to have."""
    learner.levels[:] = microphone.trims[:, np.minimum(np.arange(KNOTS) * BAND_BINS, BINS - 1)]
    learner.omni_filter.re[:] = 1


@kernel
def _rate(direct: DirectSound, knot: int) -> float:
    return _LEARNING_RATE * direct.support[knot] / (direct.support[knot] + _HALF_SUPPORT_BINS)


@kernel
def _level(microphone: Microphone, direct: DirectSound, steering: Steering, order: int, knot: int) -> complex:
    """The gain of one order that fits the direct sound best."""
    f = min(knot * BAND_BINS, BINS - 1)
    along = 0j
    size = 1e-9
    for c in range(order * order, (order + 1) ** 2):
        wave = complex(steering.harmonics[c], 0.0)
        if microphone.term_count:
            wave = complex(steering.wave[c].re[f], steering.wave[c].im[f])
        along += wave.conjugate() * complex(direct.error[c].re[knot], direct.error[c].im[knot])
        size += wave.real**2 + wave.imag**2
    return microphone.gains[order, f] + along * (1 / size)


@kernel
def learn_gains(learner: Learner, microphone: Microphone, direct: DirectSound, steering: Steering) -> None:
    """Move each order's trim towards its level in the direct sound, over the mean of that for orders 0 and 1."""
    levels = learner.levels
    for n in range(microphone.order + 1):
        for knot in range(KNOTS):
            level = _level(microphone, direct, steering, n, knot).real
            levels[n, knot] += _rate(direct, knot) * (level - levels[n, knot])
    for n in range(microphone.order + 1):
        for knot in range(KNOTS):
            reference = max(0.5 * (levels[0, knot] + levels[1, knot]), 1e-3)
            learner.knots[knot] = min(max(levels[n, knot] / reference, 0.0 if n else _MIN_OMNI_GAIN), _MAX_GAIN)
        interpolate(learner.knots, microphone.trims[n])


@kernel
def learn_omni_phase(learner: Learner, microphone: Microphone, direct: DirectSound, steering: Steering) -> None:
    """Move towards the phase that aligns the levels of orders 0 and 1."""
    total = learner.phase_knots_rad
    for knot in range(KNOTS):
        lead = _level(microphone, direct, steering, 1, knot) * _level(microphone, direct, steering, 0, knot).conjugate()
        wanted = total[knot] + _rate(direct, knot) * math.atan2(lead.imag, lead.real)
        total[knot] = min(max(wanted, -_MAX_PHASE_RAD), _MAX_PHASE_RAD)


@kernel
def renew_omni_filter(learner: Learner, radial_correction: SmoothSpectrum) -> None:
    """Set the filter to the learnt phase times `radial_correction`, and the step to the new filter over the old."""
    knots = learner.filter_knots
    current = learner.omni_filter
    step = learner.omni_step
    for knot in range(KNOTS):
        turn = complex(math.cos(learner.phase_knots_rad[knot]), math.sin(learner.phase_knots_rad[knot]))
        value = turn * complex(radial_correction.re[knot], radial_correction.im[knot])
        knots.re[knot] = value.real
        knots.im[knot] = value.imag
    invert(current, step)
    interpolate(knots.re, current.re)
    interpolate(knots.im, current.im)
    multiply(step, current)
