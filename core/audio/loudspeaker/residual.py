"""What the regression leaves of the loudspeaker in one lane, and how much of that may still be the loudspeaker."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH, Lane, Lanes, Reals, accumulate_product, row_of
from ...numerics.records import Record, wipe
from ..regression import Fit, subtract_prediction

TAPS = 20  # These frames span 0.32 s.
_DIRECT_TAPS = 5  # The first taps hold most of the sound.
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
    scratch: Lane


class LaneFrame(NamedTuple):
    """One lane of one frame."""

    taps: Any  # TAPS frames of each reference, the newest first.
    heard: Lanes  # There is one for each channel.
    errors: Lanes


@kernel
def predict(band: Band, fit: Fit, frame: LaneFrame) -> None:
    """Fill the errors and the powers."""
    subtract_prediction(fit.filters, frame.taps, frame.heard, frame.errors)
    wipe(band.overlap)
    for f in range(WIDTH):
        band.heard[f] = _SILENT
        band.predicted[f] = _SILENT
        band.error[f] = _SILENT
    for c in range(len(frame.heard)):
        error = frame.errors[c]
        heard = frame.heard[c]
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
def _find_the_pattern(
    band: Band, fit: Fit, frame: LaneFrame, tap: int, residual_power: Reals, max_power: np.float32
) -> None:
    """Raise `residual_power` to the part of the error that has one tap's pattern over the channels, up to a limit."""
    overlap = band.overlap
    norm = band.scratch.re
    wipe(overlap)
    for f in range(WIDTH):
        norm[f] = _SILENT
    for c in range(len(frame.errors)):
        pattern = fit.filters[c][tap]
        accumulate_product(overlap, _ONE, frame.errors[c], pattern)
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
def estimate_residual(
    band: Band, fit: Fit, frame: LaneFrame, direct_tap: int, loudest_power: float, residual_power: Reals
) -> None:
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
    for i in range(direct_tap, len(frame.taps), TAPS):
        _find_the_pattern(band, fit, frame, i, residual_power, _MAX_DISTORTION_SHARE * np.float32(loudest_power))
    share = _MARGIN * np.float32(band.frames / _DIRECT_TAPS / math.sqrt(len(frame.taps) // TAPS))
    for i in range(len(frame.taps)):
        tap = frame.taps[i]
        usual = fit.covariance[row_of(i) + i].re
        if i % TAPS < _DIRECT_TAPS:
            for f in range(WIDTH):
                residual_power[f] += share * (tap.re[f] ** 2 + tap.im[f] ** 2) / (usual[f] + np.float32(1e-20))


@kernel
def take_out(band: Band, frame: LaneFrame) -> None:
    """Replace what was heard by the error."""
    for c in range(len(frame.heard)):
        error = frame.errors[c]
        heard = frame.heard[c]
        for f in range(WIDTH):
            is_better = band.error[f] < _FAILED_ERROR_RATIO * band.heard[f]
            heard.re[f] = error.re[f] if is_better else heard.re[f]
            heard.im[f] = error.im[f] if is_better else heard.im[f]
