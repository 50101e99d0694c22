"""For each bin, a weighted least-squares fit of every channel to the references' last frames.

Each frame counts by the inverse of its error's power, so the fit goes on learning while someone talks. All channels
share the references' covariance, and none is scaled or gated, so their relations survive. The sums are solved anew
rather than their inverse updated, which in float32 would drift.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.jit import kernel
from ...numerics.records import Record, replace, wipe
from .lanes import WIDTH, Lane, Lanes, Reals, accumulate_product, factorise, row_of, scale, solve, subtract_product

TAPS = 20  # These frames span 0.32 s.
_DIRECT_TAPS = 5  # The first taps hold most of the sound.
_FORGETTING = np.float32(0.997)  # This applies each time that a frame is added, and forgets in 10 s.
_LOADING = 1e-5  # This share of the covariance's diagonal is added to it, and more while there are few frames.
_VARIANCE_FORGETTING = np.float32(0.5)
_MODEL_ERROR = np.float32(1e-4)
_TAIL_FORGETTING = np.float32(0.8)  # The room's tail holds a share of the loudspeaker's power that no taps reach.
_TAIL_SHARE = np.float32(1e-3)
_MARGIN = np.float32(2)
# An error more than this many times the prediction is a talker's, who may be behind the loudspeaker.
_TALKER_ERROR_RATIO = np.float32(10)
_MAX_DISTORTION_SHARE = np.float32(0.01)  # A loudspeaker's distortion is at most this share of its power.
_FAILED_ERROR_RATIO = np.float32(4)  # An error this many times the input shows a filter that was learnt from nothing.
_ONE = np.float32(1)
_ZERO = np.float32(0)
_SILENT = np.float32(1e-24)


class Band(Record):
    """The state of one lane. Powers are summed over the channels."""

    heard: Reals
    predicted: Reals
    error: Reals
    overlap: Lane  # The inner product of the error and the prediction.
    variance: Reals
    tail: Reals
    frames: float  # The number of frames in the sums, as they fade.
    gains: Reals
    weighted: Lane


class Fit(NamedTuple):
    """One lane's arrays. A row has TAPS values for each reference."""

    taps: Lanes  # A row of the references' frames, the newest first.
    heard: Lanes  # There is one for each channel.
    errors: Lanes
    covariance: Lanes  # A packed lower triangle.
    cross: Sequence[Lanes]  # A row for each channel.
    filters: Sequence[Lanes]


@kernel
def predict(band: Band, fit: Fit) -> None:
    """Fill the errors and the powers."""
    wipe(band.overlap)
    for f in range(WIDTH):
        band.heard[f] = _SILENT
        band.predicted[f] = _SILENT
        band.error[f] = _SILENT
    for c in range(len(fit.heard)):
        error = fit.errors[c]
        heard = fit.heard[c]
        replace(error, heard)
        for i in range(len(fit.taps)):
            subtract_product(error, fit.filters[c][i], fit.taps[i], _ONE)
        for f in range(WIDTH):
            re = heard.re[f] - error.re[f]
            im = heard.im[f] - error.im[f]
            band.heard[f] += heard.re[f] ** 2 + heard.im[f] ** 2
            band.error[f] += error.re[f] ** 2 + error.im[f] ** 2
            band.predicted[f] += re * re + im * im
            band.overlap.re[f] += error.re[f] * re + error.im[f] * im
            band.overlap.im[f] += error.im[f] * re - error.re[f] * im
    for f in range(WIDTH):
        band.variance[f] = max(band.error[f], _VARIANCE_FORGETTING * band.variance[f], _MODEL_ERROR * band.heard[f])
        band.tail[f] = max(_TAIL_FORGETTING * band.tail[f], band.predicted[f])


@kernel
def gather(band: Band, fit: Fit) -> None:
    """Add the frame to the sums, which start again if `band.frames` is 0."""
    forgetting = _FORGETTING if band.frames else _ZERO
    band.frames = float(forgetting) * band.frames + 1
    for f in range(WIDTH):
        band.gains[f] = _ONE / band.variance[f]
    for i in range(len(fit.taps)):
        scale(band.weighted, fit.taps[i], band.gains)
        for j in range(i + 1):
            accumulate_product(fit.covariance[row_of(i) + j], forgetting, band.weighted, fit.taps[j])
        for c in range(len(fit.heard)):
            accumulate_product(fit.cross[c][i], forgetting, fit.heard[c], band.weighted)


@kernel
def refit(band: Band, fit: Fit, factor: Lanes) -> None:
    """Renew the filters from the sums. `factor` is scratch, as large as the covariance."""
    size = len(fit.taps)
    loading = band.gains
    share = np.float32((_LOADING + 1 / band.frames**2) / size)
    for f in range(WIDTH):
        loading[f] = 1e-20
    for i in range(size):
        for f in range(WIDTH):
            loading[f] += share * fit.covariance[row_of(i) + i].re[f]
    factorise(fit.covariance, size, loading, factor)
    for c in range(len(fit.heard)):
        for i in range(size):
            replace(fit.filters[c][i], fit.cross[c][i])
        solve(factor, size, fit.filters[c])


@kernel
def _find_the_pattern(band: Band, fit: Fit, tap: int, residual_power: Reals, max_power: np.float32) -> None:
    """Raise `residual_power` to the part of the error that has one tap's pattern over the channels, up to a limit."""
    overlap = band.overlap
    norm = band.gains
    wipe(overlap)
    for f in range(WIDTH):
        norm[f] = _SILENT
    for c in range(len(fit.errors)):
        pattern = fit.filters[c][tap]
        accumulate_product(overlap, _ONE, fit.errors[c], pattern)
        for f in range(WIDTH):
            norm[f] += pattern.re[f] ** 2 + pattern.im[f] ** 2
    for f in range(WIDTH):
        re = overlap.re[f]
        im = overlap.im[f]
        error = band.error[f]
        alike = (re / error) * (re / norm[f]) + (im / error) * (im / norm[f])
        residual_power[f] = max(
            residual_power[f], _MARGIN * min(error, max(max_power, _TALKER_ERROR_RATIO * band.predicted[f])) * alike**2
        )


@kernel
def estimate_residual(band: Band, fit: Fit, direct_tap: int, loudest_power: float, residual_power: Reals) -> None:
    """Fill `residual_power` with the error's power that may be the loudspeaker's, given its loudest bin's power.

    An error with the loudspeaker's own pattern is the loudspeaker, as when it distorts or is turned up. For the rest,
    the covariance's diagonal is the mean of the reference's power over the error's, which the talkers' pauses decide.
    """
    for f in range(WIDTH):
        re = band.overlap.re[f]
        im = band.overlap.im[f]
        error = band.error[f]
        predicted = band.predicted[f]
        alike = (re / error) * (re / predicted) + (im / error) * (im / predicted)
        residual_power[f] = max(
            _TAIL_SHARE * band.tail[f], _MARGIN * min(error, _TALKER_ERROR_RATIO * predicted) * alike**4
        )
    for i in range(direct_tap, len(fit.taps), TAPS):
        _find_the_pattern(band, fit, i, residual_power, _MAX_DISTORTION_SHARE * np.float32(loudest_power))
    share = _MARGIN * np.float32(band.frames / _DIRECT_TAPS / math.sqrt(len(fit.taps) // TAPS))
    for i in range(len(fit.taps)):
        tap = fit.taps[i]
        usual = fit.covariance[row_of(i) + i].re
        if i % TAPS < _DIRECT_TAPS:
            for f in range(WIDTH):
                residual_power[f] += share * (tap.re[f] ** 2 + tap.im[f] ** 2) / (usual[f] + np.float32(1e-20))


@kernel
def take_out(band: Band, fit: Fit) -> None:
    """Replace what was heard by the error."""
    for c in range(len(fit.heard)):
        error = fit.errors[c]
        heard = fit.heard[c]
        for f in range(WIDTH):
            is_better = band.error[f] < _FAILED_ERROR_RATIO * band.heard[f]
            heard.re[f] = error.re[f] if is_better else heard.re[f]
            heard.im[f] = error.im[f] if is_better else heard.im[f]
