"""Takes the model of the direct sound and the echoes out of a GTVV."""

import numpy as np

from ..constants import BINS, MAX_HARMONICS
from ..microphone.response import Microphone, apply_gain, correlate_channel, to_field
from ..microphone.steering import Steering, add_wave_to_channel, beamform, beamform_with_power
from ..numerics import fourier
from ..numerics.bands import BAND_BINS, KNOTS, ONES, Knots, interpolate, keep_band_sums, smooth, smooth_part
from ..numerics.jit import kernel
from ..numerics.records import Bins, Spectrum, wipe
from .gtvv import Gtvv
from .ripple import add_pull, measure_error
from .workspace import Workspace

_ONE = np.float32(1)
_ZERO = np.float32(0)
_TINY = np.float32(1e-12)
_KNEE = np.float32(2)  # A bin has half its weight at this many times the typical count.
_MIN_KNEE_BINS = np.float32(0.02)
_HALF_WEIGHT_MISFIT = (
    0.05  # A band with this misfit, as where an unknown sphere aliases, counts half towards the direction.
)
# In a narrower band only the heavy bins count. Otherwise the many bins that hold only noise would decide.
_TONE_BINS = 15.0
# This is under 1, because the window shortens cross terms more than their factors.
_CROSS_TERM_WEIGHT = np.float32(0.7)


@kernel
def _weigh_bins(gtvv: Gtvv, norm: Bins, workspace: Workspace) -> None:
    """Fill the fit weights W(f). Bins that have gathered little sound are turned down."""
    counts = workspace.bin_counts
    fit_weights = gtvv.fit_weights
    root = _ZERO
    total = _ZERO
    squares = _TINY
    for f in range(BINS):
        counts[f] = max(workspace.beamed.re[f], _ZERO) * norm[f]
        root += np.sqrt(counts[f])
        total += counts[f]
        squares += counts[f] * counts[f]
    gtvv.bandwidth_bins = float(total * total / squares)
    knee = _KNEE * (root / np.float32(BINS)) ** 2 + _MIN_KNEE_BINS
    tone_knee = _TINY + squares / (total + _TINY) * np.float32(min(_TONE_BINS / (gtvv.bandwidth_bins + 1), 1.0) ** 3)
    for f in range(BINS):
        fit_weights[f] = counts[f] / (counts[f] + knee)
        fit_weights[f] *= counts[f] * counts[f] / (counts[f] * counts[f] + tone_knee * tone_knee)


@kernel
def _measure_model(gtvv: Gtvv, microphone: Microphone, norm: Bins, workspace: Workspace) -> None:
    """Take the beam's part out of `echo_power`, and fill `cross_term_share` and the curvature of lag 0."""
    fit_weights = gtvv.fit_weights
    leak = gtvv.leak
    revealed = _TINY
    total = _TINY
    curvature = _TINY
    bins = _TINY
    moment = _TINY
    for f in range(BINS):
        gtvv.echo_power[f] -= norm[f] * (leak.re[f] ** 2 + leak.im[f] ** 2)
        revealed += fit_weights[f] * gtvv.echo_power[f]
        total += fit_weights[f] * norm[f]
        curvature += fit_weights[f] / (_ONE + gtvv.bin_misfit[f]) * microphone.steepness[f]
        bins += fit_weights[f]
        moment += fit_weights[f] * np.float32(f)
    gtvv.mean_omega = float(moment / bins) * np.pi / BINS
    gtvv.cross_term_share = float(_CROSS_TERM_WEIGHT * revealed / total)
    workspace.lag_zero.curvature = float(curvature)


@kernel
def _subtract_echoes(sums: Spectrum, ratio: Spectrum, model: Spectrum, line: Spectrum) -> None:
    """line = cross (1 + w^H M) / (w^H cross) - M, for one channel."""
    for f in range(BINS):
        line.re[f] = sums.re[f] * ratio.re[f] - sums.im[f] * ratio.im[f] - model.re[f]
        line.im[f] = sums.re[f] * ratio.im[f] + sums.im[f] * ratio.re[f] - model.im[f]


@kernel
def _subtract_smooth(line: Bins, gtvv: Gtvv, knots: Knots, workspace: Workspace) -> None:
    """line = W (line - d), where d is the weighted local mean, which is left in `knots`."""
    smooth_part(line, gtvv.fit_weights, gtvv.direct.support, knots, workspace.bands)
    for f in range(BINS):
        line[f] = (line[f] - workspace.bands.smoothed[f]) * gtvv.fit_weights[f]


@kernel
def _collect_cross_terms(model: Spectrum, line: Spectrum, terms: Spectrum, power: Bins) -> None:
    """terms += M^H residual and power += |residual|^2, for one channel."""
    for f in range(BINS):
        terms.re[f] += model.re[f] * line.re[f] + model.im[f] * line.im[f]
        terms.im[f] += model.re[f] * line.im[f] - model.im[f] * line.re[f]
        power[f] += line.re[f] * line.re[f] + line.im[f] * line.im[f]


@kernel
def _fill_beam_direction(gtvv: Gtvv, microphone: Microphone, steering: Steering, workspace: Workspace) -> None:
    """residual = D (residual - w M^H residual + a (the ripple's error)).

    An error in the denominator leaves copies of all the echoes; this collects them.
    The beam's direction is otherwise empty. With them, a correlation with an atom is the whole gradient, which pins
    down the echoes that the beam also hears: those near the source, and nearly all at first order.
    """
    terms = workspace.cross_terms
    ripple = workspace.ripple
    share = np.float32(1 / (microphone.channels - 1))
    for f in range(BINS):
        scale = -_CROSS_TERM_WEIGHT / steering.norm[f]
        terms.re[f] = scale * terms.re[f]
        terms.im[f] = scale * terms.im[f]
        ripple.gtvv_error[f] *= share / steering.norm[f]
    measure_error(gtvv.ripple, gtvv.leak, gtvv.fit_weights, gtvv.direct.support, ripple)
    gtvv.ripple_share = add_pull(gtvv.leak, gtvv.fit_weights, terms, ripple)
    for c in range(microphone.channels):
        add_wave_to_channel(microphone, steering, terms, c, workspace.residual[c])
        apply_gain(microphone, c, workspace.residual[c])


@kernel
def _prepare(gtvv: Gtvv, workspace: Workspace) -> None:
    """Work out the terms that all the channels share, and clear the sums over channels."""
    beamed = workspace.beamed
    ratio = workspace.ratio
    for f in range(BINS):
        scale = _ONE / (beamed.re[f] ** 2 + beamed.im[f] ** 2 + _TINY * _TINY)
        a = _ONE + gtvv.leak.re[f]
        b = gtvv.leak.im[f]
        p = beamed.re[f] * scale
        q = beamed.im[f] * scale
        ratio.re[f] = a * p + b * q
        ratio.im[f] = b * p - a * q
    for f in range(BINS):
        workspace.probe.re[f] = gtvv.fit_weights[f] / (_ONE + gtvv.bin_misfit[f])
        workspace.probe.im[f] = 0
    for f in range(BINS):
        beamed.re[f] = -1
        beamed.im[f] = 0
        workspace.ripple.gtvv_error[f] = 0
    smooth(ONES, gtvv.fit_weights, gtvv.direct.support, workspace.bands)
    keep_band_sums(workspace.bands, workspace.band_weights)
    wipe(workspace.cross_terms)
    for h in range(MAX_HARMONICS):
        workspace.lag_zero.pull[h] = 0


@kernel
def _direct_misfit(gtvv: Gtvv, microphone: Microphone, workspace: Workspace) -> float:
    """Return |d - a|^2 / |a|^2, averaged by the bins' weights. Also fill `gtvv.bin_misfit`."""
    direct = gtvv.direct
    excess = 1e-9
    total = 1e-9
    for knot in range(KNOTS):
        plane = microphone.norm[min(knot * BAND_BINS, BINS - 1)]
        norm = _ZERO
        for c in range(microphone.channels):
            norm += direct.error[c].re[knot] ** 2 + direct.error[c].im[knot] ** 2
        workspace.knots[knot] = norm / plane / _HALF_WEIGHT_MISFIT
        excess += direct.support[knot] * norm
        total += direct.support[knot] * plane
    interpolate(workspace.knots, gtvv.bin_misfit)
    return excess / total


@kernel
def find_residual(gtvv: Gtvv, microphone: Microphone, steering: Steering, workspace: Workspace) -> None:
    """Leave T^H W (v (1 + w^H M) - M - d) in `workspace.transform`, and lag 0 of d - a in `workspace.lag_zero`.

    The first is (harmonics, WINDOW), with lags in samples at 16 kHz and the negative ones in the second half. It is
    what the model leaves of the GTVV, once the paper's series of cross terms is cancelled.
    """
    residual = workspace.residual
    direct = gtvv.direct
    beamform(microphone, steering, gtvv.cross, workspace.beamed)
    beamform_with_power(microphone, steering, gtvv.model, gtvv.leak, gtvv.echo_power)
    _weigh_bins(gtvv, steering.norm, workspace)
    _measure_model(gtvv, microphone, steering.norm, workspace)
    _prepare(gtvv, workspace)
    minus_one = workspace.beamed
    term = 0
    for c in range(microphone.channels):  # One channel goes through all the steps while it is in the cache.
        line = residual[c]
        _subtract_echoes(gtvv.cross[c], workspace.ratio, gtvv.model[c], line)
        add_wave_to_channel(microphone, steering, minus_one, c, line)
        term = correlate_channel(microphone, c, term, line, workspace.probe, workspace.lag_zero.pull)
        _subtract_smooth(line.re, gtvv, direct.error[c].re, workspace)
        keep_band_sums(workspace.bands, workspace.band_errors[c].re)
        _subtract_smooth(line.im, gtvv, direct.error[c].im, workspace)
        keep_band_sums(workspace.bands, workspace.band_errors[c].im)
        _collect_cross_terms(gtvv.model[c], line, workspace.cross_terms, workspace.ripple.gtvv_error)
    gtvv.direct_misfit = _direct_misfit(gtvv, microphone, workspace)
    _fill_beam_direction(gtvv, microphone, steering, workspace)
    field = to_field(microphone, residual, microphone.search_rows, workspace.field)
    fourier.inverse(field, microphone.search_rows, workspace.transform)
