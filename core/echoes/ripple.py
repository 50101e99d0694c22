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
_REVERBERANT_POWER = np.float32(0.03)  # Reverberation fills the dips of |1 + w^H M|^2 with about this power.
_REGULARISATION = np.float32(0.1)  # This regularises the division by 1 + w^H M.
_DEPTH = np.float32(1.3)  # Loud bins count most, which deepens the measured ripple by this factor.
_MAX_RIPPLE_WEIGHT = np.float32(0.3)  # The ripple's weight is at most this, against one channel of the GTVV.


class Ripple(Record):
    """One source's running sums of the beam's fine structure."""

    sums: Bins
    weights: Bins


class RippleScratch(Record):
    """Scratch memory that all sources share."""

    structure: Bins
    smoothed: Bins
    error: Bins
    gtvv_error: Bins  # The power that the model leaves of a GTVV, per channel and over the norm.
    knots: Knots
    error_knots: Knots
    bands: BandScratch


@kernel
def _fine_structure(spectrum: Spectrum, offset: np.float32, least_power: np.float32, scratch: RippleScratch) -> None:
    """Fill `scratch.structure` with about the log of |offset + spectrum| over its local mean.

    Square roots stand in for the logarithm, because they vectorise.
    """
    structure = scratch.structure
    for f in range(BINS):
        structure[f] = np.sqrt(np.sqrt((offset + spectrum.re[f]) ** 2 + spectrum.im[f] ** 2 + least_power))
    local_mean(structure, scratch.knots, scratch.smoothed, scratch.bands)
    for f in range(BINS):
        structure[f] = np.float32(2) * (structure[f] / (scratch.smoothed[f] + _TINY) - _ONE)


@kernel
def add_frame(ripple: Ripple, reference: Spectrum, owned: Bins, forgetting: float, scratch: RippleScratch) -> None:
    """Add the fine structure of the beam's output, weighted by how far each bin is the source's own."""
    _fine_structure(reference, np.float32(0), np.float32(0), scratch)
    decay = np.float32(forgetting)
    for f in range(BINS):
        ripple.sums[f] = decay * ripple.sums[f] + owned[f] * scratch.structure[f] + _TINY
        ripple.weights[f] = decay * ripple.weights[f] + owned[f] + _TINY


@kernel
def add_model(ripple: Ripple, leak: Spectrum, sign: float, scratch: RippleScratch) -> None:
    """Subtract (`sign` -1) or add (+1) the ripple that w^H M accounts for, so that the sums can follow the echoes."""
    _fine_structure(leak, _ONE, _REVERBERANT_POWER, scratch)
    for f in range(BINS):
        ripple.sums[f] += np.float32(sign) * _DEPTH * ripple.weights[f] * scratch.structure[f]


@kernel
def measure_error(ripple: Ripple, leak: Spectrum, fit_weights: Bins, support: Knots, scratch: RippleScratch) -> None:
    """error = 2 W (ripple - model), less its smooth part. Being real, it has half of an echo at the negative lag."""
    error = scratch.error
    _fine_structure(leak, _ONE, _REVERBERANT_POWER, scratch)
    for f in range(BINS):
        error[f] = ripple.sums[f] / (_DEPTH * ripple.weights[f] + _TINY) - scratch.structure[f]
    smooth_part(error, fit_weights, support, scratch.knots, scratch.bands)
    for f in range(BINS):
        error[f] = np.float32(2) * fit_weights[f] * (error[f] - scratch.bands.smoothed[f])


@kernel
def add_pull(leak: Spectrum, fit_weights: Bins, pull: Spectrum, scratch: RippleScratch) -> float:
    """Add to `pull` the error of w^H M that `measure_error` found. Returns the share of w^H M that this reveals."""
    error = scratch.error
    ripple_weight = scratch.smoothed
    smooth(scratch.gtvv_error, ONES, scratch.knots, scratch.bands)
    smooth(error, error, scratch.error_knots, scratch.bands)
    for knot in range(KNOTS):
        scratch.knots[knot] = min(scratch.knots[knot] / (scratch.error_knots[knot] + _TINY), _MAX_RIPPLE_WEIGHT)
    interpolate(scratch.knots, ripple_weight)
    revealed = _TINY
    total = _TINY
    for f in range(BINS):
        a = _ONE + leak.re[f]
        b = leak.im[f]
        scale = ripple_weight[f] * error[f] / (a * a + b * b + _REGULARISATION)
        pull.re[f] += scale * a
        pull.im[f] += scale * b
        revealed += ripple_weight[f] * fit_weights[f]
        total += fit_weights[f]
    return float(revealed / total)
