"""The late room: what the channels' own past predicts of the present is reverberation, and is taken out.

This is weighted prediction error (WPE; Nakatani et al., IEEE Trans. ASLP 18(7), 2010). It is linear, and its newest
tap is 32 ms old or more, so directions and early echoes survive. The live form learns from frames that have passed, and
keeps a fit for each person. The form for a take fits a whole stretch of frames, and then cleans the same frames.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..constants import HOP_S, MAX_SOURCES
from ..numerics.jit import kernel
from ..numerics.lanes import GROUP, WIDTH, Lane, Lanes, Reals, add_power, copy_from_lane, copy_to_lane, new_lanes
from ..numerics.records import Record, Spectra, replace, wipe
from ..numerics.vectors import sum_of
from .regression import Fit, fit_at, learn, new_fits, refit, stage, subtract_prediction

LANES = 6  # These reach 6 kHz. Above that, the air and the walls leave little reverberation.
_MAX_PAST_CHANNELS = 8  # The cost grows with the cube of the taps, so only the strongest channels' past is used.
_LIVE_LAGS = (3, 4, 6, 9)  # These are the taps' ages in hops. Their count is a multiple of GROUP.
_TAKE_LAGS = (2, 3, 4, 5, 6, 8, 10, 13)
PAST_FRAMES = _TAKE_LAGS[-1]
_HISTORY_FRAMES = _LIVE_LAGS[-1] + 1
# A frame's variance is at least this share of its past's power, or a dropout would rule the fit.
_PAST_SHARE = np.float32(0.01)
_FAILED_ERROR_RATIO = np.float32(4)  # An error this many times the input shows that the past says nothing of it.
_HELD_SHARE = np.float32(0.9)  # A sound that is not dying away keeps this share of its power.
_PREDICTED_OVER_DIFFUSE = 5.0  # In a room, the predicted power seldom exceeds the diffuse by more than this factor.
_HELD_VARIANCE = np.float32(10)  # A held sound counts this many times less in a fit, which would learn to cancel it.
_LOADING = 1e-4
_LOADING_FRAMES = 5.0  # Over the count of frames in the sums, this is a further loading.
_FORGETTING = 1 - 2 * GROUP * HOP_S / 20  # A group holds every other frame, and the live sums last for 20 s of sound.
_REFIT_HOPS = 4 * 2 * GROUP
_INHERITED_SHARE = np.float32(0.2)  # A newcomer's fit starts from this much of the last talker's, which knows the room.
_FITS_BYTES = 16 << 20  # The people's fits take no more memory than this, unless there are only two.
_TRUST_FORGETTING = 0.95
_TAKE_STEPS = (3, 3, 1)  # Each round of a take's fit uses one frame in this many.
_TAKE_LOADING_FRAMES = 0.5
_SILENT = np.float32(1e-24)
_ZERO = np.float32(0)
_ONE = np.float32(1)


class Powers(Record):
    """One frame's powers in the bins of a lane, each summed over the channels."""

    heard: Reals
    error: Reals
    predicted: Reals
    steadiness: Reals  # This is 1 if the power is the same now and at every lag, and soon falls to 0 if not.
    variance: Reals
    scratch: Lane


class Workspace(NamedTuple):
    """The scratch memory for one lane."""

    powers: Any  # One Powers, in an array.
    taps: Any
    heard: Any
    errors: Any
    factor: Any


def _new_workspace(channels: int, taps: int) -> Workspace:
    factor = new_lanes(taps * (taps + 1) // 2)
    return Workspace(Powers.array(1), new_lanes(taps), new_lanes(channels), new_lanes(channels), factor)


@kernel
def _fill_taps(frames: np.ndarray, now: int, lags: Sequence[int], taps: Lanes) -> None:
    """Fill `taps` from (frames, channels), lag by lag. The frames may be a ring."""
    rows = len(taps) // len(lags)
    # This is one loop because the compiler unrolls two nested ones, which is very slow to compile.
    for tap in range(len(taps)):
        replace(taps[tap], frames[(now - lags[tap // rows]) % len(frames), tap % rows])


@kernel
def _predict(filters: np.ndarray, lag_count: int, work: Workspace) -> None:
    """Fill the errors and the powers, from the taps and what was heard."""
    subtract_prediction(filters, work.taps, work.heard, work.errors)
    powers = work.powers[0]
    wipe(powers)
    rows = len(work.taps) // lag_count
    at_lag = powers.scratch.re
    greatest = powers.scratch.im
    least = powers.steadiness
    for f in range(WIDTH):
        least[f] = np.inf
    for k in range(lag_count):
        for f in range(WIDTH):
            at_lag[f] = _SILENT
        for row in range(rows):
            add_power(at_lag, work.taps[k * rows + row])
        for f in range(WIDTH):
            greatest[f] = max(greatest[f], at_lag[f])
            least[f] = min(least[f], at_lag[f])
    for c in range(len(work.heard)):
        heard = work.heard[c]
        error = work.errors[c]
        add_power(powers.heard, heard)
        add_power(powers.error, error)
        for f in range(WIDTH):
            powers.predicted[f] += (heard.re[f] - error.re[f]) ** 2 + (heard.im[f] - error.im[f]) ** 2
        for f in range(WIDTH * (c == rows - 1)):
            powers.steadiness[f] = (min(least[f], powers.heard[f]) / max(greatest[f], powers.heard[f])) ** 2
    for f in range(WIDTH):
        held_power = _HELD_VARIANCE * powers.steadiness[f] * powers.heard[f]
        powers.variance[f] = powers.error[f] + held_power + _PAST_SHARE * greatest[f]


@kernel
def _take_out(work: Workspace, amount: float) -> None:
    """Subtract that much of the prediction from what was heard.

    A held note is as predictable as reverberation, but it does not die away. So the steadier a bin, the less it loses.
    """
    powers = work.powers[0]
    shares = powers.scratch.re
    for f in range(WIDTH):
        heard_size = np.sqrt(powers.heard[f])
        spare = heard_size * (_ONE - np.sqrt(_HELD_SHARE) * powers.steadiness[f])
        lost = heard_size - np.sqrt(powers.error[f])
        share = spare / lost if lost > spare else _ONE
        shares[f] = np.float32(amount) * share if powers.error[f] < _FAILED_ERROR_RATIO * powers.heard[f] else _ZERO
    for c in range(len(work.heard)):
        heard = work.heard[c]
        error = work.errors[c]
        for f in range(WIDTH):
            heard.re[f] = heard.re[f] + shares[f] * (error.re[f] - heard.re[f])
            heard.im[f] = heard.im[f] + shares[f] * (error.im[f] - heard.im[f])


@kernel
def _reverberant_share(diffuse_power: float, predicted_power: float) -> float:
    """Return how far a prediction can be reverberation, given the power that no source's wave explains.

    A voice predicts itself a little, even in the open. But a room that rings leaves diffuse sound too.
    """
    return min(_PREDICTED_OVER_DIFFUSE * diffuse_power / predicted_power, 1.0)


class LiveState(Record):
    """Whose fits there are, and how well the one in use has lately predicted."""

    hops: int
    in_use: int  # The index of the fit in use.
    ids: Annotated[np.ndarray, "i8", MAX_SOURCES]  # These three have a value for each fit.
    used_hop: Annotated[np.ndarray, "i8", MAX_SOURCES]
    frames: Annotated[np.ndarray, "f8", MAX_SOURCES, LANES]  # The count of frames in the sums, as they fade.
    agreed: Annotated[np.ndarray, "f8", LANES]  # The ratio of these two is the gain that would have served best.
    expected: Annotated[np.ndarray, "f8", LANES]
    diffuse: Annotated[np.ndarray, "f8", LANES]  # These are the recent powers for `_reverberant_share`.
    predicted: Annotated[np.ndarray, "f8", LANES]


class LiveRoom(NamedTuple):
    """The live form's memory."""

    state: Any  # One LiveState, in an array.
    history: Any  # A ring, as (lanes, frames, channels).
    groups: Any  # The frames that wait to be learnt, as (lanes, taps + channels, GROUP).
    fits: Fit  # (people, lanes)
    work: Workspace


def new_live_room(channels: int, bins: int, people: int) -> LiveRoom:
    """Return the memory for `channels` that have sound in that many bins, and for that many people at most."""
    lanes = min(-(-bins // WIDTH), LANES)
    rows = min(channels, _MAX_PAST_CHANNELS)
    taps = rows * len(_LIVE_LAGS)
    fit_bytes = lanes * taps * (taps // 2 + 2 * channels) * Lane.dtype.itemsize
    fits = new_fits(min(max(_FITS_BYTES // fit_bytes, 2), people), lanes, channels=channels, taps=taps)
    for part in fits:
        part.view(np.uint8).fill(0)  # Resident memory must not grow as people come.
    history = new_lanes(lanes, _HISTORY_FRAMES, rows)
    groups = new_lanes(lanes, taps + channels, GROUP)
    return LiveRoom(LiveState.array(1), history, groups, fits, _new_workspace(channels, taps))


@kernel
def _inherit(heir: np.ndarray, sums: np.ndarray, share: np.float32) -> None:
    for i in range(heir.size):
        lane = heir.flat[i]
        given = sums.flat[i]
        for f in range(WIDTH):
            lane.re[f] = share * given.re[f]
            lane.im[f] = share * given.im[f]


@kernel
def use_fit_of(room: LiveRoom, source_id: int) -> None:
    """Predict and learn with that source's own fit. A newcomer gets the one that has been unused for longest."""
    state = room.state[0]
    fits = room.fits
    last = state.in_use
    chosen = 0
    for i in range(len(fits.filters)):
        is_older = state.used_hop[i] < state.used_hop[chosen] and state.ids[chosen] != source_id
        chosen = i if state.ids[i] == source_id or is_older else chosen
    if state.ids[chosen] != source_id:
        state.ids[chosen] = source_id
        _inherit(fits.covariance[chosen], fits.covariance[last], _INHERITED_SHARE)
        _inherit(fits.cross[chosen], fits.cross[last], _INHERITED_SHARE)
        _inherit(fits.filters[chosen], fits.filters[last], _ONE)
        for lane in range(LANES):
            state.frames[chosen, lane] = _INHERITED_SHARE * state.frames[last, lane]
    state.in_use = chosen
    state.used_hop[chosen] = state.hops + 1


@kernel
def forget_the_past(room: LiveRoom) -> None:
    """Clear the recent frames, before a break in the stream of them. The fits stay."""
    for lane in room.history.flat:
        wipe(lane)


@kernel
def _trust(state: LiveState, lane: int, powers: Powers, diffuse_power: float) -> float:
    """Return the share of the prediction that the last frames have borne out, from 0 to 1.

    It falls at once when the talker or the microphone moves, and is low while a fit has had few frames.
    """
    agreed = _ZERO
    expected = _ZERO
    for f in range(WIDTH):
        weight = _ONE / (powers.heard[f] + powers.error[f] + powers.variance[f])
        agreed += weight * (powers.heard[f] + powers.predicted[f] - powers.error[f])
        expected += weight * powers.predicted[f]
    state.agreed[lane] = _TRUST_FORGETTING * state.agreed[lane] + agreed / 2
    state.expected[lane] = _TRUST_FORGETTING * state.expected[lane] + expected + 1e-9
    state.diffuse[lane] = _TRUST_FORGETTING * state.diffuse[lane] + diffuse_power + 1e-30
    state.predicted[lane] = _TRUST_FORGETTING * state.predicted[lane] + sum_of(powers.predicted) + 1e-30
    best_gain = min(max(state.agreed[lane] / state.expected[lane], 0.0), 1.0)
    return best_gain * _reverberant_share(state.diffuse[lane], state.predicted[lane])


@kernel
def _learn_live(room: LiveRoom, lane: int, fit: Fit) -> None:
    """Neighbouring frames say much the same, so every other one is learnt. The lanes take turns at the work."""
    state = room.state[0]
    work = room.work
    powers = work.powers[0]
    turn = state.hops + 5 * lane
    if turn % 2:
        stage(room.groups[lane], turn // 2 % GROUP, work.taps, work.heard, powers.variance, powers.scratch.re)
    if turn % (2 * GROUP) == 2 * GROUP - 1:
        learn(fit, np.float32(_FORGETTING), room.groups[lane])
        state.frames[state.in_use, lane] = _FORGETTING * state.frames[state.in_use, lane] + GROUP
    if turn % _REFIT_HOPS == _REFIT_HOPS - 1:
        refit(fit, _LOADING + _LOADING_FRAMES / state.frames[state.in_use, lane], work.factor, powers.scratch)


@kernel
def dry_frame(room: LiveRoom, spectra: Spectra, diffuse_powers: np.ndarray, amount: float, may_learn: bool) -> None:
    """Take the late room out of a frame, in place.

    Args:
        room: The memory.
        spectra: The frame, as (channels, BINS).
        diffuse_powers: For each lane, the power in the last frame that no source's wave explained.
        amount: The share of the late room to take out, from 0 to 1.
        may_learn: Whether the fit in use is to learn from this frame.
    """
    state = room.state[0]
    work = room.work
    for lane in range(len(room.history)):
        history = room.history[lane]
        fit = fit_at(fit_at(room.fits, state.in_use), lane)
        for c in range(len(work.heard)):
            copy_to_lane(spectra[c], lane, work.heard[c])
        for row in range(history.shape[1]):
            replace(history[state.hops % _HISTORY_FRAMES, row], work.heard[row])
        _fill_taps(history, state.hops, _LIVE_LAGS, work.taps)
        _predict(fit.filters, len(_LIVE_LAGS), work)
        if may_learn:
            _learn_live(room, lane, fit)
        _take_out(work, amount * _trust(state, lane, work.powers[0], diffuse_powers[lane]))
        for c in range(len(work.heard)):
            copy_from_lane(work.heard[c], lane, spectra[c])
    state.hops += 1


@kernel
def _fit_stretch(
    frames: np.ndarray, fit: Fit, filters: np.ndarray, group: np.ndarray, step: int, work: Workspace
) -> float:
    """Fit every `step`th frame, weighted by the errors of `filters`. Return the predicted share of the power."""
    powers = work.powers[0]
    heard_power = 1e-30
    predicted_power = 1e-30
    count = 0
    for now in range(PAST_FRAMES, len(frames), step):
        _take_frame(frames, now, filters, work)
        stage(group, count % GROUP, work.taps, work.heard, powers.variance, powers.scratch.re)
        heard_power += float(sum_of(powers.heard))
        predicted_power += float(sum_of(powers.predicted))
        count += 1
        if count % GROUP == 0:
            learn(fit, _ONE, group)
    refit(fit, _LOADING + _TAKE_LOADING_FRAMES / (count + 1), work.factor, powers.scratch)
    return predicted_power / heard_power


@kernel
def _take_frame(frames: np.ndarray, now: int, filters: np.ndarray, work: Workspace) -> None:
    for c in range(len(work.heard)):
        replace(work.heard[c], frames[now, c])
    _fill_taps(frames, now, _TAKE_LAGS, work.taps)
    _predict(filters, len(_TAKE_LAGS), work)


@kernel
def _dry_stretch(frames: np.ndarray, filters: np.ndarray, amount: float, work: Workspace) -> None:
    """The last frame comes first, so that each is predicted from frames that are still as they were heard."""
    for now in range(len(frames) - 1, PAST_FRAMES - 1, -1):
        _take_frame(frames, now, filters, work)
        _take_out(work, amount)
        for c in range(len(work.heard)):
            replace(frames[now, c], work.heard[c])


def dry_stretch(frames: np.ndarray, diffuse_share: float, amount: float) -> None:
    """Take the late room out of one lane of a take, in place.

    Args:
        frames: Lanes, as (frames, channels). The first PAST_FRAMES are only the past of the others.
        diffuse_share: The share of the power that no source's wave explains.
        amount: The share of the late room to take out, from 0 to 1.
    """
    channels = frames.shape[1]
    taps = min(channels, _MAX_PAST_CHANNELS) * len(_TAKE_LAGS)
    work = _new_workspace(channels, taps)
    group = new_lanes(taps + channels, GROUP)
    filters = new_lanes(channels, taps)
    # Each fit gives better weights for the next. Only the last needs every frame.
    for step in _TAKE_STEPS:
        fit = new_fits(channels=channels, taps=taps)
        predicted_share = _fit_stretch(frames, fit, filters, group, step, work)
        filters = fit.filters
    _dry_stretch(frames, filters, amount * _reverberant_share(diffuse_share, predicted_share), work)
