"""The echo canceller.

For each frame it predicts the loudspeaker, follows its clock, learns, and starts again if the loudspeaker changed.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...constants import HOP, HOP_S, WINDOW
from ...numerics.jit import kernel
from ...numerics.lanes import GROUP, WIDTH, multiply, new_lanes
from ...numerics.records import Record, wipe
from ..regression import Fit, fit_at, learn, new_fits, refit, stage
from . import drift
from .residual import TAPS, Band, LaneFrame, estimate_residual, predict, take_out
from .timing import LAGS, Timing, choose_lag, compare, forget_the_error, shift_lags

FRAMES = LAGS + TAPS  # A reference is heard for this many frames, unless it has drifted.
_MAX_DRIFTED_HOPS = round(4 / HOP_S)  # At 100 ppm, this lasts for eleven hours.
_KEPT_FRAMES = FRAMES + drift.NODES + _MAX_DRIFTED_HOPS
_LEAD_TAPS = 2  # The first tap is this many frames ahead of the sound, since windows overlap.
_FORGETTING = 1 - 2 * GROUP * HOP_S / 10.7  # A group holds every other frame, and the sums last for about 10 s.
_LOADING = 1e-5  # This share of the covariance's diagonal is added to it, and more while there are few frames.
_LEARNING_HOPS = round(0.8 / HOP_S)
_CHANGED_LIKENESS = 0.12
_HEARD_LIKENESS = 0.06
_HEARD_DB = 1.0
TRIAL_HOPS = round(1 / HOP_S)  # A reference is trusted for this long while it plays, without a sign that it is heard.
_SEARCH_HOPS = round(2 / HOP_S)
_LOUDEST_FORGETTING = 0.7
_PEAK_FORGETTING = 0.995
_PLAYING_SHARE = 0.01
_MEAN_HOPS = round(2 / HOP_S)


class State(Record):
    """The canceller's state, apart from the arrays whose size depends on the channels."""

    timing: Timing
    drift: drift.Drift
    hops: int
    first_delay_hops: float  # The delay of the first tap.
    first_lag: int  # The same, as the nearest of the lags.
    drifted_hops: int  # All lags count from this delay, which a slow loudspeaker has built up.
    most_drifted_hops: int
    age_hops: int  # Hops since the sums were started.
    peak_power: float  # The references' recent peak.
    loudest_power: float  # The power of the prediction's loudest bin, in the last few frames.
    playing_hops: int
    unheard_hops: int  # Hops of playing since the loudspeaker was last heard.
    searched_hops: int  # What `unheard_hops` was when other delays were last tried.
    removed_db: float  # The mean while it plays.


class _Memory(NamedTuple):
    """The canceller's arrays. All but the last two have a row for each lane."""

    bands: np.ndarray
    played: np.ndarray  # A ring, as (lanes, _KEPT_FRAMES, references).
    delayed: np.ndarray  # A ring of those frames at the taps' delay, as (lanes, TAPS, references).
    heard: np.ndarray
    errors: np.ndarray
    groups: np.ndarray  # The frames that wait to be learnt, as (lanes, taps + channels, GROUP).
    fits: Fit
    residual_power: np.ndarray
    taps: Any
    factor: Any


@kernel
def _fill_taps(state: State, played: np.ndarray, delayed: np.ndarray, taps: np.ndarray) -> float:
    """Fill `taps`, and return the power of the frames that are heard now."""
    power = np.float32(0)
    for back in range(1 if state.age_hops else TAPS):
        hop = state.hops - back
        drift.delay_envelopes(played, hop, state.first_delay_hops, delayed[hop % TAPS])
    for i in range(len(taps)):
        multiply(taps[i], delayed[(state.hops - i) % TAPS, i // TAPS], state.drift.turn)
        for f in range(WIDTH if i % TAPS == _LEAD_TAPS else 0):
            power += taps[i].re[f] ** 2 + taps[i].im[f] ** 2
    return float(power)


@kernel
def _move_taps(state: State, hops: float) -> None:
    """Let the taps slide with the loudspeaker, and keep their delay among the lags that are watched."""
    state.first_delay_hops = min(max(state.first_delay_hops + hops, 0.0), _MAX_DRIFTED_HOPS)
    first_lag = round(state.first_delay_hops) - state.drifted_hops
    step = int(first_lag > LAGS - _LEAD_TAPS - 3) - int(first_lag < _LEAD_TAPS and state.drifted_hops > 0)
    if step:
        state.drifted_hops += step
        state.most_drifted_hops = max(state.most_drifted_hops, state.drifted_hops)
        shift_lags(state.timing, step)
    state.first_lag = min(max(first_lag - step, 0), LAGS - _LEAD_TAPS - 1)


@kernel
def _search_for_a_lost_loudspeaker(state: State) -> None:
    """Try each stretch of the delays that it has had. A player that starts again drops what had built up."""
    if state.unheard_hops < state.searched_hops:
        state.searched_hops = 0
    if state.unheard_hops >= state.searched_hops + _SEARCH_HOPS:
        state.searched_hops = state.unheard_hops
        is_first_try = state.unheard_hops < 2 * _SEARCH_HOPS
        further = min(state.drifted_hops + LAGS // 2, state.most_drifted_hops)
        state.drifted_hops = 0 if is_first_try or state.drifted_hops == state.most_drifted_hops else further
        state.first_delay_hops = state.drifted_hops + state.first_lag


@kernel
def _watch_for_a_change(state: State, memory: _Memory) -> None:
    """Start the sums again if the delay or the path has changed.

    Old frames have small errors, and so would outweigh the new ones for minutes.
    """
    timing = state.timing
    error_likeness = choose_lag(timing)
    wanted = max(timing.lag - _LEAD_TAPS, 0)
    is_clear = timing.likenesses[timing.lag] > max(
        2 * timing.likenesses[state.first_lag + _LEAD_TAPS], _HEARD_LIKENESS / 2
    )
    has_shifted = abs(wanted - state.first_lag) > 1 and is_clear
    state.age_hops += 1
    if state.age_hops == _LEARNING_HOPS:
        forget_the_error(timing)
    if has_shifted or (state.age_hops > _LEARNING_HOPS and error_likeness > _CHANGED_LIKENESS):
        state.age_hops = 0
        if has_shifted:
            state.first_lag = wanted
            state.first_delay_hops = state.drifted_hops + wanted
        for band in memory.bands:
            band.frames = 0.0
        for waiting in memory.groups.flat:
            wipe(waiting)
        for tap in memory.fits.filters[: len(memory.bands) * has_shifted].flat:
            wipe(tap)


@kernel
def _learn(band: Band, fit: Fit, frame: LaneFrame, group: np.ndarray, turn: int, factor: Any) -> None:
    """Neighbouring frames say much the same, so every other one is learnt. The sums start again at `band.frames` 0."""
    if turn % 2:
        stage(group, turn // 2 % GROUP, frame.taps, frame.heard, band.variance, band.scratch.re)
    if turn % (2 * GROUP) == 2 * GROUP - 1:
        learn(fit, np.float32(_FORGETTING if band.frames else 0.0), group)
        band.frames = _FORGETTING * band.frames + GROUP
        refit(fit, _LOADING + 1 / band.frames**2, factor, band.scratch)


@kernel
def _update_statistics(state: State, played: float, heard: float, error: float) -> None:
    """Update how much is removed and whether the loudspeaker is heard, from this frame's powers."""
    state.peak_power = max(_PEAK_FORGETTING * state.peak_power, played, 1e-30)
    if played > _PLAYING_SHARE * state.peak_power:
        state.playing_hops += 1
        state.removed_db += (10 * math.log10(heard / error) - state.removed_db) / min(state.playing_hops, _MEAN_HOPS)
        state.unheard_hops += 1
    if state.removed_db > _HEARD_DB or state.timing.likenesses[state.timing.lag] > _HEARD_LIKENESS:
        state.unheard_hops = 0


@kernel
def _cancel(boxed: Sequence[State], memory: _Memory, passed_hops: int) -> None:
    state = boxed[0]
    earlier_delay = state.drift.delay
    drift.move_on(state.drift, passed_hops)
    played = 0.0
    heard = 0.0
    error = 0.0
    state.loudest_power = _LOUDEST_FORGETTING * state.loudest_power + 1e-30
    for lane in range(len(memory.bands)):
        band = memory.bands[lane]
        history = memory.played[lane]
        residual_power = memory.residual_power[lane]
        fit = fit_at(memory.fits, lane)
        frame = LaneFrame(memory.taps, memory.heard[lane], memory.errors[lane])
        drift.fill_turn(state.drift, lane)
        played += _fill_taps(state, history, memory.delayed[lane], memory.taps)
        predict(band, fit, frame)
        drift.add_slip(state.drift, band, lane)
        newest = history[(state.hops - state.drifted_hops) % _KEPT_FRAMES]
        compare(state.timing, state.hops, lane, newest, frame.heard, frame.errors)
        _learn(band, fit, frame, memory.groups[lane], state.hops + lane, memory.factor)  # The lanes take turns.
        for f in range(WIDTH):
            heard = heard + band.heard[f]
            error = error + min(band.error[f], 2 * band.heard[f])
            state.loudest_power = max(state.loudest_power, band.predicted[f])
            residual_power[f] = 0
        if state.unheard_hops < TRIAL_HOPS:
            take_out(band, frame)
            estimate_residual(
                band,
                fit,
                frame,
                min(max(state.timing.lag - state.first_lag, 0), TAPS - 1),
                state.loudest_power,
                residual_power,
            )
            for f in range(WIDTH * (state.age_hops < _LEARNING_HOPS)):
                residual_power[f] = band.error[f] + band.heard[f]
    _update_statistics(state, played, heard, error)
    drift.follow(state.drift, state.age_hops)
    if state.unheard_hops < TRIAL_HOPS:
        _move_taps(state, (state.drift.delay - earlier_delay) * WINDOW / HOP)
    _search_for_a_lost_loudspeaker(state)
    _watch_for_a_change(state, memory)
    state.hops += 1


def _parts(lanes: np.ndarray) -> np.ndarray:
    """A view of (lanes, ..., rows) as (..., rows, real and imaginary, lanes, WIDTH)."""
    return np.moveaxis(lanes.view(np.float32).reshape(*lanes.shape, 2, WIDTH), 0, -2)


class Canceller:
    """Cancels the references in frames that are 16 ms apart and 64 ms long, in the first `self.bins` of `bins`."""

    def __init__(self, channels: int, references: int, bins: int) -> None:
        count = bins // WIDTH
        size = references * TAPS
        memory = _Memory(
            bands=Band.array(count),
            played=new_lanes(count, _KEPT_FRAMES, references),
            delayed=new_lanes(count, TAPS, references),
            heard=new_lanes(count, channels),
            errors=new_lanes(count, channels),
            groups=new_lanes(count, size + channels, GROUP),
            fits=new_fits(count, channels=channels, taps=size),
            residual_power=np.zeros((count, WIDTH), np.float32),
            taps=new_lanes(size),
            factor=new_lanes(size * (size + 1) // 2),
        )
        self._memory = memory
        self.boxed = State.array(1)
        drift.start(self.boxed[0].drift)
        self._last_hop = 0
        self.bins = count * WIDTH
        #: The power in each bin, summed over the channels, that may still be the loudspeaker's.
        self.residual_power = memory.residual_power.reshape(-1)
        self._heard = _parts(memory.heard)
        self._played = _parts(memory.played)
        self._hops = self.boxed["hops"]
        self._drifted_hops = self.boxed["drifted_hops"]

    def cancel(self, heard: np.ndarray, played: np.ndarray, hop: int) -> None:
        """Take `played` out of `heard`, in place. Both are views from `split`, of the hop with that number."""
        self._heard[:] = heard
        self._played[self._hops[0] % _KEPT_FRAMES] = played
        _cancel(self.boxed, self._memory, hop - self._last_hop if self._hops[0] else 1)
        self._last_hop = hop
        heard[:] = self._heard

    @property
    def ringing_hops(self) -> int:
        """For how long a sound of the reference can still be heard."""
        return FRAMES + int(self._drifted_hops[0])

    def split(self, parts: np.ndarray) -> np.ndarray:
        """A view, in lanes, of float32 (rows, real and imaginary, bins)."""
        return np.lib.stride_tricks.sliding_window_view(parts[..., : self.bins], WIDTH, -1, writeable=True)[
            ..., ::WIDTH, :
        ]
