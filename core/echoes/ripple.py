"""The ripple that echoes leave on the beam's own spectrum.

A GTVV is divided by the beam, so it hides the part of each echo that the beam hears: at first order, most of one from
the source's side of the room. But a voice's fine structure changes from frame to frame and the room's does not, so the
mean fine structure of |r| is that of |1 + w^H M|. It is believed as far as it fits as well as the GTVV does, which a
held note's harmonics do not.
"""

import numpy as np

from ..constants import BINS
from ..numerics.bands import KNOTS, ONES, BandScratch, Knots, interpolate, local_mean, smooth, smooth_part
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectrum

_ONE = np.float32(1)
_TINY = np.float32(1e-12)
_REVERBERANT = np.float32(0.03)  # a power that fills the dips of |1 + w^H M|^2
_SOFTENING = np.float32(0.1)  # of the division by 1 + w^H M
_DEPTH = np.float32(1.3)  # loud bins count most, which deepens the ripple
_MOST_BELIEF = np.float32(0.3)  # against one channel of the GTVV


class Ripple(Record):
    """One source's fading sums."""

    sums: Bins
    weights: Bins


class RippleScratch(Record):
    """What all sources share."""

    structure: Bins
    smoothed: Bins
    error: Bins
    gtvv_error: Bins  # the power that the model leaves of a GTVV, for one channel and over the norm
    knots: Knots
    error_knots: Knots
    bands: BandScratch


@kernel
def _fine_structure(spectrum: Spectrum, offset: np.float32, least_power: np.float32, scratch: RippleScratch) -> None:
    """Nearly the log of |offset + spectrum| over its local mean. Unlike logs, roots vectorise."""
    structure = scratch.structure
    for f in range(BINS):
        structure[f] = np.sqrt(np.sqrt((offset + spectrum.re[f]) ** 2 + spectrum.im[f] ** 2 + least_power))
    local_mean(structure, scratch.knots, scratch.smoothed, scratch.bands)
    for f in range(BINS):
        structure[f] = np.float32(2) * (structure[f] / (scratch.smoothed[f] + _TINY) - _ONE)


@kernel
def add_frame(ripple: Ripple, reference: Spectrum, owned: Bins, forgetting: float, scratch: RippleScratch) -> None:
    """Take in the beam's output, as far as each bin is the source's own."""
    _fine_structure(reference, np.float32(0), np.float32(0), scratch)
    decay = np.float32(forgetting)
    for f in range(BINS):
        ripple.sums[f] = decay * ripple.sums[f] + owned[f] * scratch.structure[f] + _TINY
        ripple.weights[f] = decay * ripple.weights[f] + owned[f] + _TINY


@kernel
def add_model(ripple: Ripple, leak: Spectrum, sign: float, scratch: RippleScratch) -> None:
    """Take out or put in what w^H M accounts for, so that the sums can move with the echoes."""
    _fine_structure(leak, _ONE, _REVERBERANT, scratch)
    for f in range(BINS):
        ripple.sums[f] += np.float32(sign) * _DEPTH * ripple.weights[f] * scratch.structure[f]


@kernel
def measure_error(ripple: Ripple, leak: Spectrum, fit_weights: Bins, support: Knots, scratch: RippleScratch) -> None:
    """error = 2 W (ripple - model), less its smooth part. Being real, it has half of an echo at the negative lag."""
    error = scratch.error
    _fine_structure(leak, _ONE, _REVERBERANT, scratch)
    for f in range(BINS):
        error[f] = ripple.sums[f] / (_DEPTH * ripple.weights[f] + _TINY) - scratch.structure[f]
    smooth_part(error, fit_weights, support, scratch.knots, scratch.bands)
    for f in range(BINS):
        error[f] = np.float32(2) * fit_weights[f] * (error[f] - scratch.bands.smoothed[f])


@kernel
def add_pull(leak: Spectrum, fit_weights: Bins, pull: Spectrum, scratch: RippleScratch) -> float:
    """Add to `pull` the error of w^H M that `measure_error` found. Returns the share of w^H M that this reveals."""
    error, belief = scratch.error, scratch.smoothed
    smooth(scratch.gtvv_error, ONES, scratch.knots, scratch.bands)
    smooth(error, error, scratch.error_knots, scratch.bands)
    for knot in range(KNOTS):
        scratch.knots[knot] = min(scratch.knots[knot] / (scratch.error_knots[knot] + _TINY), _MOST_BELIEF)
    interpolate(scratch.knots, belief)
    revealed = total = _TINY
    for f in range(BINS):
        a, b = _ONE + leak.re[f], leak.im[f]
        scale = belief[f] * error[f] / (a * a + b * b + _SOFTENING)
        pull.re[f] += scale * a
        pull.im[f] += scale * b
        revealed += belief[f] * fit_weights[f]
        total += fit_weights[f]
    return float(revealed / total)
