"""How far the sound bears out a source's modelled echoes, band by band, so that wrong ones drop out of its beam.

With a the direct wave, M the echoes and M' their part that the plain beam does not hear, their factor is the
least-squares gain from what the plain beam hears to what comes along M'.
"""

import numpy as np

from ...constants import BINS
from ...numerics.bands import KNOTS, BandScratch, Knots, interpolate, smooth
from ...numerics.jit import kernel
from ...numerics.records import Bins, Record, Spectra, Spectrum, wipe
from ...numerics.spectra import add_filtered, sum_powers

_FORGETTING = np.float32(0.96)  # This applies each time that the beam is aimed.
# Reverberation in the beam makes the fit too low, and the window hides a part of each echo's gain.
_MAKE_UP = np.float32(2.0)
_MAX_GAIN = np.float32(1.25)
_ONE = np.float32(1)
_CONJUGATE = np.float32(-1)


class EchoFit(Record):
    """One source's running sums."""

    agreed: Knots
    expected: Knots


class Trial(Record):
    """The terms of one frame."""

    beam: Spectrum  # a^H b
    along: Spectrum  # M^H b
    overlap: Spectrum  # a^H M
    direct_power: Bins
    echo_power: Bins
    agreed: Bins
    expected: Bins
    gain: Bins
    knots: Knots
    bands: BandScratch


@kernel
def inner_product(one: Spectra, other: Spectra, channels: int, out: Spectrum) -> None:
    """out = one^H other."""
    wipe(out)
    for c in range(channels):
        add_filtered(_ONE, _CONJUGATE, one[c], other[c], out)


@kernel
def _fold_in(values: Bins, weights: Bins, sums: Knots, trial: Trial) -> None:
    smooth(values, weights, trial.knots, trial.bands)
    for knot in range(KNOTS):
        sums[knot] = _FORGETTING * sums[knot] + trial.knots[knot]


@kernel
def try_echoes(trial: Trial, wave: Spectra, echoes: Spectra, spectra: Spectra, channels: int) -> None:
    """Fill `trial` with this frame's terms, from the direct `wave` a, the `echoes` M and the frame b."""
    inner_product(wave, spectra, channels, trial.beam)
    inner_product(echoes, spectra, channels, trial.along)
    inner_product(wave, echoes, channels, trial.overlap)
    sum_powers(wave, channels, 1e-6, trial.direct_power)
    sum_powers(echoes, channels, 0.0, trial.echo_power)
    beam = trial.beam
    along = trial.along
    overlap = trial.overlap
    for f in range(BINS):
        norm = trial.direct_power[f]
        c_re = overlap.re[f] / norm
        c_im = overlap.im[f] / norm
        r_re = beam.re[f] / norm
        r_im = beam.im[f] / norm
        e_re = along.re[f] - norm * (c_re * r_re + c_im * r_im)
        e_im = along.im[f] - norm * (c_re * r_im - c_im * r_re)
        trial.agreed[f] = (e_re * r_re + e_im * r_im) * (_ONE + c_re) - (e_im * r_re - e_re * r_im) * c_im
        trial.expected[f] = (trial.echo_power[f] - norm * (c_re * c_re + c_im * c_im)) * (r_re * r_re + r_im * r_im)


@kernel
def weigh_echoes(echo_fit: EchoFit, trial: Trial, weights: Bins) -> None:
    """Add the terms to the sums, and fill `trial.gain` with the factor for the echoes."""
    _fold_in(trial.agreed, weights, echo_fit.agreed, trial)
    _fold_in(trial.expected, weights, echo_fit.expected, trial)
    for knot in range(KNOTS):
        fit = echo_fit.agreed[knot] / (max(echo_fit.expected[knot], np.float32(0)) + np.float32(1e-3))
        trial.knots[knot] = min(max(_MAKE_UP * fit, np.float32(0)), _MAX_GAIN)
    interpolate(trial.knots, trial.gain)
